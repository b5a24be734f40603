#include "passive/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int fail(const struct spool *spool, int cause, struct error *err)
{
    return error_set(err, STATUS_CANNOT_MEASURE,
                     "cannot keep finished connections in %s: %s; set TMPDIR to a folder with room",
                     spool->folder, strerror(cause));
}

int spool_open(struct spool *spool, struct error *err)
{
    const char *folder = getenv("TMPDIR");
    char path[PATH_MAX];

    *spool = (struct spool){.folder = folder && *folder ? folder : "/tmp"};
    snprintf(path, sizeof(path), "%s/ippmeter-XXXXXX", spool->folder);
    spool->fd = mkostemp(path, O_CLOEXEC);
    if (spool->fd < 0)
        return fail(spool, errno, err);
    unlink(path);
    return 0;
}

void spool_close(struct spool *spool)
{
    close(spool->fd);
}

void spool_write(void *spool, const struct observation *observation)
{
    struct spool *self = spool;
    ssize_t written = pwrite(self->fd, observation, sizeof(*observation),
                             (off_t)(observation->number * sizeof(*observation)));

    if (written != sizeof(*observation) && self->write_errno == 0)
        self->write_errno = written < 0 ? errno : ENOSPC;
}

int spool_check(const struct spool *spool, struct error *err)
{
    return spool->write_errno ? fail(spool, spool->write_errno, err) : 0;
}

int spool_read(const struct spool *spool, uint64_t number, struct observation *observation,
               struct error *err)
{
    ssize_t got =
        pread(spool->fd, observation, sizeof(*observation), (off_t)(number * sizeof(*observation)));

    return got == sizeof(*observation) ? 0 : fail(spool, got < 0 ? errno : EIO, err);
}

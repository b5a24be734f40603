#include "result/singletons/sink.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int sink_open(struct sink *sink, const char *path, struct error *err)
{
    snprintf(sink->path, sizeof(sink->path), "%s", path);
    sink->fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    sink->placeholder = sink->fd >= 0;
    if (sink->fd < 0 && errno == EEXIST)
        sink->fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    if (sink->fd < 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "cannot write singletons to '%.400s': %s; name a file in a folder that "
                         "you can write to",
                         path, strerror(errno));
    return 0;
}

int sink_replace(struct sink *sink, struct error *err)
{
    struct stat status;

    if (fstat(sink->fd, &status) < 0 || (S_ISREG(status.st_mode) && ftruncate(sink->fd, 0) < 0))
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot replace '%.400s': %s", sink->path,
                         strerror(errno));
    sink->placeholder = false;
    return 0;
}

static void write_all(struct sink *sink, const uint8_t *bytes, size_t size)
{
    while (size > 0 && !sink->failure) {
        ssize_t written = write(sink->fd, bytes, size);

        if (written > 0) {
            bytes += written;
            size -= (size_t)written;
        } else if (written == 0 || errno != EINTR) {
            sink->failure = written == 0 ? ENOSPC : errno;
        }
    }
}

void sink_flush(struct sink *sink)
{
    write_all(sink, sink->buffer, sink->used);
    sink->used = 0;
}

void sink_write(struct sink *sink, const void *bytes, size_t size)
{
    if (size > SINK_BUFFER_SIZE - sink->used)
        sink_flush(sink);
    if (size > SINK_BUFFER_SIZE) {
        write_all(sink, bytes, size);
        return;
    }
    memcpy(sink->buffer + sink->used, bytes, size);
    sink->used += size;
}

int sink_finish(struct sink *sink, struct error *err)
{
    sink_flush(sink);
    /* Pipes and devices cannot be synchronised, which is no failure. */
    if (!sink->failure && fdatasync(sink->fd) < 0 && errno != EINVAL && errno != EROFS)
        sink->failure = errno;
    if (sink->failure)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "the singletons in '%.400s' are incomplete: %s; the result itself is "
                         "whole",
                         sink->path, strerror(sink->failure));
    return 0;
}

void sink_close(struct sink *sink)
{
    if (sink->fd >= 0)
        close(sink->fd);
    if (sink->placeholder)
        unlink(sink->path);
}

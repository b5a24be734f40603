#include "base/output_file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

struct output_file {
    char path[PATH_MAX];      /* as the user gave it */
    char target[PATH_MAX];    /* with symbolic links followed, so that they survive */
    char temporary[PATH_MAX]; /* empty unless it exists */
    bool overwrite;           /* the file cannot be replaced, only written over */
    FILE *stream;
};

static int cannot_write(const struct output_file *file, enum status status, struct error *err)
{
    return error_set(err, status, "cannot write '%.400s': %s", file->path, strerror(errno));
}

static int adopt(struct output_file *file, int fd)
{
    if (fd < 0)
        return -1;
    file->stream = fdopen(fd, "w");
    if (!file->stream)
        close(fd);
    return file->stream ? 0 : -1;
}

static void discard(struct output_file *file)
{
    if (file->stream)
        fclose(file->stream);
    if (*file->temporary)
        unlink(file->temporary);
    file->stream = NULL;
    *file->temporary = '\0';
}

static int open_temporary(struct output_file *file)
{
    const char *slash = strrchr(file->target, '/');
    int folder_length = slash ? (int)(slash + 1 - file->target) : 0;
    unsigned long long tag;
    struct stat old;

    if (getrandom(&tag, sizeof(tag), 0) < 0)
        return -1;
    snprintf(file->temporary, sizeof(file->temporary), "%.*s.ippmeter-%llx", folder_length,
             file->target, tag);
    int fd = open(file->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd < 0)
        *file->temporary = '\0';
    else if (stat(file->target, &old) == 0)
        fchmod(fd, old.st_mode & 0777);
    return adopt(file, fd);
}

/* The standard stream that is open on this file, or -1. Replacing the file would cut it off. */
static int standard_stream_on(const struct stat *status)
{
    struct stat other;

    for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
        if (fstat(fd, &other) == 0 && other.st_dev == status->st_dev &&
            other.st_ino == status->st_ino)
            return fd;
    return -1;
}

static int prepare_existing(struct output_file *file, const struct stat *status)
{
    int standard = standard_stream_on(status);

    if (standard >= 0)
        return adopt(file, fcntl(standard, F_DUPFD_CLOEXEC, 0));
    if (!S_ISREG(status->st_mode))
        return adopt(file, open(file->path, O_WRONLY | O_CLOEXEC));
    if (access(file->path, W_OK) < 0)
        return -1;
    file->overwrite = !realpath(file->path, file->target) || open_temporary(file) < 0;
    discard(file);
    return 0;
}

static int prepare(struct output_file *file, const char *path)
{
    struct stat status;

    if (stat(path, &status) == 0)
        return prepare_existing(file, &status);
    if (errno != ENOENT || !*path)
        return -1;
    snprintf(file->target, sizeof(file->target), "%s", path);
    if (open_temporary(file) < 0)
        return -1;
    discard(file);
    return 0;
}

struct output_file *output_file_open(const char *path, struct error *err)
{
    struct output_file *file = calloc(1, sizeof(*file));

    if (!file) {
        error_no_memory(err);
        return NULL;
    }
    snprintf(file->path, sizeof(file->path), "%s", path);
    if (prepare(file, path) < 0) {
        cannot_write(file, STATUS_BAD_INPUT, err);
        error_set(err, err->status, "%s; name a file in a folder that you can write to",
                  err->message);
        output_file_close(file);
        return NULL;
    }
    return file;
}

FILE *output_file_stream(struct output_file *file, struct error *err)
{
    if (file->stream)
        return file->stream;
    if (file->overwrite ? adopt(file, open(file->path, O_WRONLY | O_TRUNC | O_CLOEXEC))
                        : open_temporary(file))
        cannot_write(file, STATUS_CANNOT_MEASURE, err);
    return file->stream;
}

static int finish(struct output_file *file)
{
    FILE *stream = file->stream;

    if (fflush(stream) != 0 || ferror(stream) || (*file->temporary && fsync(fileno(stream)) < 0))
        return -1;
    file->stream = NULL;
    if (fclose(stream) != 0 || (*file->temporary && rename(file->temporary, file->target) < 0))
        return -1;
    *file->temporary = '\0';
    return 0;
}

int output_file_commit(struct output_file *file, struct error *err)
{
    if (!output_file_stream(file, err))
        return -1;
    return finish(file) < 0 ? cannot_write(file, STATUS_CANNOT_MEASURE, err) : 0;
}

void output_file_close(struct output_file *file)
{
    if (file)
        discard(file);
    free(file);
}

/* A buffered file that grows while a run lasts. After a failed write it takes no more, so what is
 * on disk has no hole, and the failure waits for sink_finish(). */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

#define SINK_BUFFER_SIZE (128U << 10)

struct sink {
    char path[PATH_MAX];
    int fd;
    int failure;      /* the errno of the first failed write, or 0 */
    bool placeholder; /* sink_open() made the file, and nothing has replaced it */
    size_t used;
    uint8_t buffer[SINK_BUFFER_SIZE];
};

/* Leaves the file's content alone until sink_replace(). */
int sink_open(struct sink *sink, const char *path, struct error *err);
int sink_replace(struct sink *sink, struct error *err);

void sink_write(struct sink *sink, const void *bytes, size_t size);
void sink_flush(struct sink *sink);

/* Puts the file on the disk, and fails if any write has. */
int sink_finish(struct sink *sink, struct error *err);
void sink_close(struct sink *sink);

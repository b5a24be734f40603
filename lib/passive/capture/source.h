/* The bytes of a file or a pipe, with gzip undone, through one buffer of fixed size. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

#define SOURCE_MAX_PEEK (2U << 20)

enum source_state {
    SOURCE_OPEN,
    SOURCE_ENDED,
    SOURCE_CUT,     /* in the middle of a gzip stream */
    SOURCE_STOPPED, /* by the caller's stop function */
    SOURCE_FAILED,
};

struct source {
    uint8_t *buffer;
    size_t start; /* the unread bytes are buffer[start, end) */
    size_t end;
    uint64_t position; /* of buffer[start], in the uncompressed stream */
    enum source_state state;
    struct error failure; /* for SOURCE_FAILED */
    int fd;
    bool (*stop)(void);
    struct gzip *gzip;
};

/* "-" is standard input. stop may be NULL; it is asked before each read, and while one waits. */
int source_open(struct source *source, const char *path, bool (*stop)(void), struct error *err);
void source_close(struct source *source);

bool source_fill(struct source *source, size_t size);

/* The next bytes, valid until the next peek or skip. NULL if there are fewer: state says why. */
static inline const uint8_t *source_peek(struct source *source, size_t size)
{
    if (source->end - source->start < size && !source_fill(source, size))
        return NULL;
    return source->buffer + source->start;
}

/* Passes over bytes that were peeked at. They stay valid. */
static inline void source_take(struct source *source, size_t size)
{
    source->start += size;
    source->position += size;
}

/* Passes over any number of bytes. False if there are fewer. */
bool source_skip(struct source *source, uint64_t size);

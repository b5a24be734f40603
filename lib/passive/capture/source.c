#include "passive/capture/source.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

/* Small enough to still be in the cache when it is parsed. */
#define CHUNK (128U << 10)
#define STOP_CHECK_MS 100
#define GZIP_WINDOW_BITS (MAX_WBITS + 16)

struct gzip {
    z_stream stream;
    bool between_members;
    uint8_t input[CHUNK + 1]; /* the look at the magic number may take two reads */
};

static void fail(struct source *source, const char *what, const char *why)
{
    error_set(&source->failure, STATUS_BAD_INPUT, "%s: %s", what, why);
    source->state = SOURCE_FAILED;
}

/* Returns as soon as there is anything, so that a slow pipe is analysed as it comes. */
static size_t read_some(struct source *source, uint8_t *into)
{
    while (source->state == SOURCE_OPEN) {
        struct pollfd readable = {.fd = source->fd, .events = POLLIN};

        if (source->stop && source->stop()) {
            source->state = SOURCE_STOPPED;
            break;
        }
        if (poll(&readable, 1, STOP_CHECK_MS) <= 0)
            continue;

        ssize_t got = read(source->fd, into, CHUNK);

        if (got > 0)
            return (size_t)got;
        if (got == 0)
            source->state = SOURCE_ENDED;
        else if (errno != EINTR && errno != EAGAIN)
            fail(source, "cannot read", strerror(errno));
    }
    return 0;
}

static size_t inflate_some(struct source *source, uint8_t *into)
{
    struct gzip *gzip = source->gzip;
    z_stream *stream = &gzip->stream;

    stream->next_out = into;
    stream->avail_out = CHUNK;
    while (source->state == SOURCE_OPEN && stream->avail_out == CHUNK) {
        int outcome = inflate(stream, Z_NO_FLUSH);

        if (outcome == Z_STREAM_END) {
            gzip->between_members = true;
            inflateReset(stream);
        } else if (outcome == Z_OK) {
            gzip->between_members = false;
        } else if (outcome == Z_BUF_ERROR) {
            stream->next_in = gzip->input;
            stream->avail_in = (uInt)read_some(source, gzip->input);
        } else {
            fail(source, "the gzip data is damaged", stream->msg ? stream->msg : zError(outcome));
        }
    }
    if (source->state == SOURCE_ENDED && !gzip->between_members)
        source->state = SOURCE_CUT;
    return CHUNK - stream->avail_out;
}

bool source_fill(struct source *source, size_t size)
{
    memmove(source->buffer, source->buffer + source->start, source->end - source->start);
    source->end -= source->start;
    source->start = 0;
    while (source->end < size && source->state == SOURCE_OPEN) {
        uint8_t *into = source->buffer + source->end;

        source->end += source->gzip ? inflate_some(source, into) : read_some(source, into);
    }
    return source->end >= size;
}

bool source_skip(struct source *source, uint64_t size)
{
    while (size > 0) {
        size_t step = size < CHUNK ? (size_t)size : CHUNK;

        if (!source_peek(source, step))
            return false;
        source_take(source, step);
        size -= step;
    }
    return true;
}

/* What has been read so far becomes the first compressed input. */
static int start_gzip(struct source *source, struct error *err)
{
    struct gzip *gzip = calloc(1, sizeof(*gzip));

    if (!gzip || inflateInit2(&gzip->stream, GZIP_WINDOW_BITS) != Z_OK) {
        free(gzip);
        return error_no_memory(err);
    }
    memcpy(gzip->input, source->buffer, source->end);
    gzip->stream.next_in = gzip->input;
    gzip->stream.avail_in = (uInt)source->end;
    source->end = 0;
    source->gzip = gzip;
    return 0;
}

int source_open(struct source *source, const char *path, bool (*stop)(void), struct error *err)
{
    *source = (struct source){.stop = stop};
    source->fd = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    if (source->fd < 0)
        return error_set(err, STATUS_BAD_INPUT, "cannot open: %s", strerror(errno));
    source->buffer = malloc(SOURCE_MAX_PEEK + CHUNK);
    if (!source->buffer) {
        source_close(source);
        return error_no_memory(err);
    }

    const uint8_t *magic = source_peek(source, 2);

    if (magic && magic[0] == 0x1f && magic[1] == 0x8b && start_gzip(source, err) < 0) {
        source_close(source);
        return -1;
    }
    return 0;
}

void source_close(struct source *source)
{
    if (source->gzip)
        inflateEnd(&source->gzip->stream);
    free(source->gzip);
    free(source->buffer);
    if (source->fd >= 0)
        close(source->fd);
    *source = (struct source){.fd = -1};
}

#include "control/store/packed.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ZLIB_CONST
#include <zlib.h>

#define BLOCK (64 << 10)

/* Level 6 would take thrice as long, for a sixth less. */
#define LEVEL 3

struct packer {
    z_stream stream;
    FILE *out;
    size_t used;
    unsigned char block[BLOCK];
};

static int deflate_block(struct packer *packer, int flush)
{
    unsigned char out[BLOCK];

    packer->stream.next_in = packer->block;
    packer->stream.avail_in = (uInt)packer->used;
    packer->used = 0;
    do {
        packer->stream.next_out = out;
        packer->stream.avail_out = sizeof(out);
        deflate(&packer->stream, flush);

        size_t size = sizeof(out) - packer->stream.avail_out;
        if (fwrite(out, 1, size, packer->out) != size)
            return -1;
    } while (packer->stream.avail_out == 0);
    return 0;
}

static int take_text(const char *text, size_t size, void *arg)
{
    struct packer *packer = arg;

    while (size > 0) {
        size_t part = size < BLOCK - packer->used ? size : BLOCK - packer->used;

        memcpy(packer->block + packer->used, text, part);
        packer->used += part;
        text += part;
        size -= part;
        if (packer->used == BLOCK && deflate_block(packer, Z_NO_FLUSH) < 0)
            return -1;
    }
    return 0;
}

/* Of the document if there is one, and else of the text. */
static struct packed pack(const json_t *document, const char *text, size_t size)
{
    struct packed packed = {0};
    char *bytes = NULL;
    struct packer packer = {.out = open_memstream(&bytes, &packed.size)};

    if (!packer.out)
        return packed;

    int failed = deflateInit(&packer.stream, LEVEL) != Z_OK ||
                 (document ? json_dump_callback(document, take_text, &packer, PACKED_DUMP_FLAGS)
                           : take_text(text, size, &packer)) < 0 ||
                 deflate_block(&packer, Z_FINISH) < 0;
    packed.text_size = packer.stream.total_in;
    deflateEnd(&packer.stream);
    failed |= fclose(packer.out) != 0;
    packed.bytes = (unsigned char *)bytes;
    if (failed)
        packed_free(&packed);
    return packed;
}

struct packed pack_text(const char *text, size_t size)
{
    return text ? pack(NULL, text, size) : (struct packed){0};
}

struct packed pack_json(const json_t *document)
{
    return document ? pack(document, NULL, 0) : (struct packed){0};
}

struct packed packed_copy(const void *bytes, size_t size)
{
    unsigned char *copy = bytes ? malloc(size + 1) : NULL;

    return copy ? (struct packed){memcpy(copy, bytes, size), size, 0} : (struct packed){0};
}

void packed_free(struct packed *packed)
{
    free(packed->bytes);
    *packed = (struct packed){0};
}

char *unpack_text(const struct packed *packed)
{
    z_stream stream = {.next_in = packed->bytes, .avail_in = (uInt)packed->size};
    int status = packed->bytes ? inflateInit(&stream) : Z_DATA_ERROR;
    size_t room = 0;
    char *text = NULL;

    while (status == Z_OK) {
        if (room < stream.total_out + BLOCK + 1) {
            char *grown = realloc(text, room += room / 2 + BLOCK + 1);

            if (!grown)
                break;
            text = grown;
        }
        stream.next_out = (unsigned char *)text + stream.total_out;
        stream.avail_out = BLOCK;
        status = inflate(&stream, Z_NO_FLUSH);
    }
    inflateEnd(&stream);
    if (status != Z_STREAM_END || !text) {
        free(text);
        return NULL;
    }
    text[stream.total_out] = '\0';
    return text;
}

json_t *unpack_json(const struct packed *packed)
{
    char *text = unpack_text(packed);
    json_t *document = text ? json_loads(text, 0, NULL) : NULL;

    free(text);
    return document;
}

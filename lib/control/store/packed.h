/* Text as the database holds it: a zlib stream (RFC 1950), whose checksum shows any damage. */
#pragma once

#include <jansson.h>
#include <stddef.h>

#define PACKED_DUMP_FLAGS (JSON_COMPACT | JSON_REAL_PRECISION(15))

/* bytes is NULL if there is nothing, or memory was short. */
struct packed {
    unsigned char *bytes;
    size_t size;
    size_t text_size; /* known only to whoever packed it */
};

struct packed pack_text(const char *text, size_t size);

/* The text goes to zlib piece by piece, and is never whole in memory. */
struct packed pack_json(const json_t *document);

struct packed packed_copy(const void *bytes, size_t size);
void packed_free(struct packed *packed);

/* NULL if it is damaged. The text ends in a NUL, and is to be freed. */
char *unpack_text(const struct packed *packed);
json_t *unpack_json(const struct packed *packed);

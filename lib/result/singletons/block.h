/* The framing of the binary singleton form, as docs/singletons.md describes it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "metrics/meter.h"

/* The first byte cannot begin text, and a transfer that rewrites line ends spoils the rest. */
#define SINGLETON_MAGIC "\x89IPPM\r\n\x1a"
#define SINGLETON_MAGIC_SIZE 8
#define SINGLETON_NAME_SIZE 5 /* the part of the magic that such a transfer leaves */
#define SINGLETON_VERSION 1
#define SINGLETON_PREAMBLE_SIZE 12 /* the magic, then the version */
#define SINGLETON_MAX_STREAMS 1024

#define BLOCK_HEAD_SIZE 16
#define BLOCK_MAX_PAYLOAD (16U << 20)
#define BLOCK_WATERMARK_SIZE 8 /* begins the payload of a BLOCK_EVENTS */

enum block_type { BLOCK_HEADER = 1, BLOCK_EVENTS = 2, BLOCK_TRAILER = 3, BLOCK_COPIES = 4 };

struct block_head {
    uint32_t size; /* of the payload */
    uint16_t type;
    uint16_t stream;
    uint32_t checksum; /* of the payload */
};

uint32_t block_checksum(const uint8_t *payload, uint32_t size);

/* The head has a checksum of its own, so a damaged size never passes for a file cut short. It
 * covers number, the block's place in the file, so a missing or repeated block shows too. */
void block_head_put(uint8_t *out, const struct block_head *head, uint32_t number);
bool block_head_get(const uint8_t *in, uint32_t number, struct block_head *head);

/* Little-endian numbers of size bytes. */
void block_put_number(uint8_t *out, uint64_t number, unsigned size);
uint64_t block_get_number(const uint8_t *in, unsigned size);

/* A meter's settings in the header. Reading fails on values that no run has. */
json_t *block_config_to_json(const struct meter_config *config);
bool block_config_from_json(json_t *json, struct meter_config *config);

/* Whether sums and differences of such instants, from 1897 to 2116, stay within a nanos_t. */
static inline bool singleton_time_in_range(nanos_t time)
{
    return time > -((nanos_t)1 << 61) && time < (nanos_t)1 << 62;
}

/* The like check for a delay, a Tmax or an interval: 18 years. */
static inline bool singleton_span_in_range(nanos_t span)
{
    return span > -((nanos_t)1 << 59) && span < (nanos_t)1 << 59;
}

/* What the observer needs to know of one TCP segment. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"
#include "passive/capture/link.h"

enum segment_flag { SEGMENT_FIN = 1, SEGMENT_SYN = 2, SEGMENT_RST = 4, SEGMENT_ACK = 16 };

enum segment_trait {
    SEGMENT_TIMESTAMPS = 1 << 0,
    SEGMENT_OPTIONS_CUT = 1 << 1, /* by the snap length, or by too short a header */
    SEGMENT_SACK = 1 << 2,
    SEGMENT_DSACK = 1 << 3, /* the first SACK block reports data that arrived twice (RFC 2883) */
    SEGMENT_FLOW_LABEL = 1 << 4,
    SEGMENT_EXTENSION_HEADERS = 1 << 5,
    SEGMENT_FIRST_FRAGMENT = 1 << 6,
    SEGMENT_LATER_FRAGMENT = 1 << 7, /* only the fields of the IP header are set */
    SEGMENT_LAST_FRAGMENT = 1 << 8,
};

struct segment {
    nanos_t time;
    uint8_t addresses[2][16]; /* source, destination; IPv4 leaves all but four bytes zero */
    uint16_t ports[2];
    uint32_t seq;
    uint32_t ack;
    uint32_t payload; /* bytes, by the IP header */
    uint32_t tsval;
    uint32_t tsecr;
    uint32_t dsack[2];
    uint32_t ip_id; /* 0 if it has none */
    /* A digest of where it was seen: interface, link header and TTL. */
    uint32_t place;
    uint16_t fragment_offset; /* of the IP payload; the size is payload + header_size */
    uint16_t window;
    uint16_t traits;
    uint8_t header_size;
    uint8_t flags;
    uint8_t version;
    uint8_t dscp;
    uint8_t ttl;
};

enum segment_parsed { SEGMENT_OK, SEGMENT_NOT_TCP, SEGMENT_CUT_SHORT, SEGMENT_MALFORMED };

/* offset is from link_find_ip(). Checksums are not checked: offload leaves them unfinished in
 * captures taken on a sender, and a snap length leaves nothing to check. */
enum segment_parsed segment_parse(const struct link_frame *frame, uint32_t offset,
                                  struct segment *segment);

/* The sequence numbers that it takes up. */
static inline uint32_t segment_length(const struct segment *segment)
{
    return segment->payload + !!(segment->flags & SEGMENT_SYN) + !!(segment->flags & SEGMENT_FIN);
}

/* a - b, for sequence numbers and timestamps, which wrap (RFC 1982). */
static inline int32_t serial_difference(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b);
}

/* One step of a hash that is quick, not secure. */
static inline uint64_t segment_mix(uint64_t hash, uint64_t value)
{
    unsigned __int128 product = (unsigned __int128)(hash ^ value) * 0x9e3779b97f4a7c15;

    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

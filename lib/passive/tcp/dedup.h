/* Remembers the latest segments, to tell one that the capture shows twice from a retransmission.
 * A mirror of both a switch's ports does that, and so does a router's `any` interface. */
#pragma once

#include "passive/tcp/segment.h"

#define DEDUP_REMEMBERED (1U << 15)

struct sighting {
    uint64_t digest;
    nanos_t time;
    uint32_t place;
    uint32_t earlier; /* the number of the sighting before it in its bucket */
};

/* All zeros remembers nothing. Sightings are numbered from 1, and kept in a ring. */
struct dedup {
    uint32_t latest;
    uint32_t buckets[DEDUP_REMEMBERED];
    struct sighting sightings[DEDUP_REMEMBERED];
};

/* A digest of all that a switch or a router leaves alone. connection is a hash of addresses and
 * ports. */
uint64_t dedup_digest(const struct segment *segment, uint64_t connection);

/* The latest sighting with this digest, or NULL. */
const struct sighting *dedup_find(const struct dedup *dedup, uint64_t digest);
void dedup_remember(struct dedup *dedup, uint64_t digest, const struct segment *segment);

/* Remembers the latest segments, to tell one that the capture shows twice from a retransmission.
 * A mirror of both a switch's ports does that, and so does a router's `any` interface. */
#pragma once

#include "passive/segment.h"

#define COPIES_REMEMBERED (1U << 15)

struct sighting {
    uint64_t digest;
    nanos_t time;
    uint32_t place;
    uint32_t earlier; /* the number of the sighting before it in its bucket */
};

/* All zeros remembers nothing. Sightings are numbered from 1, and kept in a ring. */
struct copies {
    uint32_t latest;
    uint32_t buckets[COPIES_REMEMBERED];
    struct sighting sightings[COPIES_REMEMBERED];
};

/* Of all that a switch or a router leaves alone. connection is a hash of addresses and ports. */
uint64_t copies_digest(const struct segment *segment, uint64_t connection);

/* The latest sighting with this digest, or NULL. */
const struct sighting *copies_find(const struct copies *copies, uint64_t digest);
void copies_remember(struct copies *copies, uint64_t digest, const struct segment *segment);

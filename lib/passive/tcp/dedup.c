#include "passive/tcp/dedup.h"

#include <stddef.h>

uint64_t dedup_digest(const struct segment *segment, uint64_t connection)
{
    uint64_t digest = segment_mix(connection, (uint64_t)segment->seq << 32 | segment->ack);

    digest = segment_mix(digest, (uint64_t)segment->tsval << 32 | segment->tsecr);
    return segment_mix(digest,
                       (uint64_t)segment->ip_id << 32 | segment->payload << 8 | segment->flags);
}

const struct sighting *dedup_find(const struct dedup *dedup, uint64_t digest)
{
    uint32_t number = dedup->buckets[digest % DEDUP_REMEMBERED];

    /* A chain leads to ever older sightings, and ends where the ring has overwritten them. */
    for (uint32_t least_age = 0; number != 0;) {
        const struct sighting *sighting = &dedup->sightings[number % DEDUP_REMEMBERED];
        uint32_t age = dedup->latest - number;

        if (age < least_age || age >= DEDUP_REMEMBERED)
            break;
        if (sighting->digest == digest)
            return sighting;
        least_age = age + 1;
        number = sighting->earlier;
    }
    return NULL;
}

void dedup_remember(struct dedup *dedup, uint64_t digest, const struct segment *segment)
{
    uint32_t *bucket = &dedup->buckets[digest % DEDUP_REMEMBERED];

    if (++dedup->latest == 0)
        dedup->latest = 1;
    dedup->sightings[dedup->latest % DEDUP_REMEMBERED] =
        (struct sighting){digest, segment->time, segment->place, *bucket};
    *bucket = dedup->latest;
}

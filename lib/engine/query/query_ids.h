/* The 16-bit numbers by which replies find their queries: DNS IDs, or ICMP sequence numbers.
 *
 * A number goes to the back of a queue when its query is answered, so it rests for as long as it
 * can before it is used again. One that gets no answer is withheld for a time, lest a late reply
 * pass for the quick answer to a newer query. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"
#include "base/random.h"

#define QUERY_IDS 65536U

struct query {
    nanos_t sent;
    uint32_t seq;
    uint32_t older; /* its neighbours among the unanswered, in a ring through QUERY_IDS */
    uint32_t newer;
    uint16_t size; /* that a reply must have */
    bool used;
    bool reused;
    bool unanswered;
};

struct query_ids {
    nanos_t withhold;
    uint32_t head; /* of `free`; head and tail run freely */
    uint32_t tail;
    uint16_t free[QUERY_IDS];
    struct query queries[QUERY_IDS + 1];
};

/* For a zeroed struct. Numbers count up from `first`, or with `shuffle` come in a random order. */
void query_ids_init(struct query_ids *ids, uint16_t first, struct random *shuffle,
                    nanos_t withhold);

/* How many numbers are free, up to `wanted`. */
unsigned query_ids_available(struct query_ids *ids, unsigned wanted, nanos_t now);

/* The free number that query_ids_take() will give after `index` others. */
static inline uint16_t query_ids_peek(const struct query_ids *ids, unsigned index)
{
    return ids->free[(ids->head + index) % QUERY_IDS];
}

uint16_t query_ids_take(struct query_ids *ids, uint32_t seq, nanos_t sent, uint16_t size);

/* The query that a reply which arrived at `time` answers, or answers again; NULL if there is none.
 */
const struct query *query_ids_match(struct query_ids *ids, uint16_t id, nanos_t time,
                                    uint16_t size);

/* The delays of one sample, and the statistics that depend on their values. */
#pragma once

#include "metrics/delay/histogram.h"
#include "metrics/summary.h"

/* Exact for up to 2^62 delays within SPAN_LIMIT. */
struct moments {
    __int128 sum;
    unsigned __int128 squares_low;  /* the sum of the low 64 bits of each square */
    unsigned __int128 squares_high; /* and of the high */
    uint64_t count;
    nanos_t min;
    nanos_t max;
};

#define MOMENTS_EMPTY ((struct moments){.min = INT64_MAX, .max = INT64_MIN})

/* Delays are counted a batch at a time, in loops tight enough for cache misses to overlap. */
#define DISTRIBUTION_BATCH 64

struct distribution {
    struct moments moments;
    struct histogram histogram;
    size_t batched;
    struct counted_delay batch[DISTRIBUTION_BATCH];
};

void moments_merge(struct moments *into, const struct moments *from);
struct fine_nanos moments_mean(const struct moments *moments);

void distribution_init(struct distribution *delays, size_t byte_limit);

/* Of every delay added, the batch included. */
struct moments distribution_moments(const struct distribution *delays);

/* distribution_flush(), _finish() and _add() return false if memory ran out. */
bool distribution_flush(struct distribution *delays);
bool distribution_finish(struct distribution *delays);

static inline bool distribution_add(struct distribution *delays, nanos_t delay, uint64_t count)
{
    delays->batch[delays->batched].delay = delay;
    delays->batch[delays->batched].count = count;
    return ++delays->batched < DISTRIBUTION_BATCH || distribution_flush(delays);
}

/* The queries below need distribution_finish() first. Those that take received and lost count the
 * lost packets as infinite; with none lost, they give the plain statistic. */

nanos_t distribution_percentile(const struct distribution *delays, double percent,
                                uint64_t received, uint64_t lost);
nanos_t distribution_ranked(const struct distribution *delays, uint64_t rank);
uint64_t distribution_count_up_to(const struct distribution *delays, nanos_t threshold);
struct delay_figures distribution_figures(const struct distribution *delays, uint64_t received,
                                          uint64_t lost);

/* The rank, from 1, of a percentile among `count` values (RFC 2330 11.3). */
uint64_t percentile_rank(double percent, uint64_t count);

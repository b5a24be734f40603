/* The delays of one sample, and the statistics that depend on their values. */
#pragma once

#include "metrics/histogram.h"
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

struct distribution {
    struct moments moments;
    struct histogram histogram;
};

void moments_merge(struct moments *into, const struct moments *from);
struct fine_nanos moments_mean(const struct moments *moments);

void distribution_init(struct distribution *delays, size_t byte_limit);

/* False if memory ran out. */
static inline bool distribution_add(struct distribution *delays, nanos_t delay, uint64_t count)
{
    struct moments *moments = &delays->moments;
    unsigned __int128 square = (unsigned __int128)((__int128)delay * delay);

    moments->count += count;
    moments->sum += (__int128)delay * (int64_t)count;
    moments->squares_low += (unsigned __int128)(uint64_t)square * count;
    if (square >> 64)
        moments->squares_high += (square >> 64) * count;
    if (delay < moments->min)
        moments->min = delay;
    if (delay > moments->max)
        moments->max = delay;
    return histogram_add(&delays->histogram, delay, count);
}

/* The rest need the histogram sealed. Those that take received and lost count the lost packets as
 * infinite; with none lost, they give the plain statistic. */

nanos_t distribution_percentile(const struct distribution *delays, double percent,
                                uint64_t received, uint64_t lost);
uint64_t distribution_count_up_to(const struct distribution *delays, nanos_t threshold);
struct delay_figures distribution_figures(const struct distribution *delays, uint64_t received,
                                          uint64_t lost);

/* What is counted in an interval. Counts add up, and every ratio is worked out from them. */
#pragma once

#include <math.h>

#include "metrics/summary.h"

struct min_max {
    uint64_t count;
    int64_t min; /* min and max mean nothing while count is 0 */
    int64_t max;
    double magnitude; /* the sum of the absolute values */
};

struct counts {
    uint64_t timed;
    uint64_t untimed;
    uint64_t unanswered; /* reached a reflector, whose numbers alone show it */
    uint64_t negative;
    uint64_t lost;
    uint64_t late;
    uint64_t undecided;
    uint64_t unattributed;
    uint64_t unsure_lost; /* see struct packet_counts */
    uint64_t unsure_received;
    uint64_t may_be_reverse;
    uint64_t may_be_forward;
    uint64_t duplicates;
    uint64_t replicated;
    uint64_t noticeable;
    struct min_max ipdv;
    struct min_max extent;
    struct min_max late_time;
    double late_time_sum; /* with signs, since noisy stamps can make a late time negative */
    struct min_max period_length;
    struct min_max period_distance;
};

static inline void min_max_add(struct min_max *min_max, int64_t value, uint64_t count)
{
    if (min_max->count == 0)
        min_max->min = min_max->max = value;
    if (value < min_max->min)
        min_max->min = value;
    if (value > min_max->max)
        min_max->max = value;
    min_max->count += count;
    min_max->magnitude += __builtin_fabs((double)value) * (double)(int64_t)count;
}

void min_max_merge(struct min_max *into, const struct min_max *from);

static inline double min_max_mean(const struct min_max *min_max)
{
    return min_max->count ? min_max->magnitude / (double)min_max->count : NAN;
}

/* `value` is the min or the max. Gives it as a count: unknown if nothing was added. */
static inline uint64_t min_max_as_count(const struct min_max *min_max, int64_t value)
{
    return min_max->count ? (uint64_t)value : COUNT_UNKNOWN;
}

/* `value` is the min or the max. Gives it as a time: undefined if nothing was added. */
static inline nanos_t min_max_as_time(const struct min_max *min_max, int64_t value)
{
    return min_max->count ? value : NANOS_UNDEFINED;
}

/* NAN if whole is 0. */
static inline double ratio_of(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : NAN;
}

static inline uint64_t counts_received(const struct counts *counts)
{
    return counts->timed + counts->untimed + counts->unanswered;
}

void counts_merge(struct counts *into, const struct counts *from);

/* Fills the figures that do not depend on the values of the delays. */
void counts_figures(const struct counts *counts, const struct statistics_wanted *wanted,
                    struct figures *figures);

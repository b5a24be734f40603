/* What is counted in an interval. Tallies add up, and every ratio is worked out from one. */
#pragma once

#include "metrics/summary.h"

struct min_max {
    uint64_t count;
    int64_t min; /* these two mean nothing while count is 0 */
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

static inline void min_max_add(struct min_max *spread, int64_t value, uint64_t count)
{
    if (spread->count == 0)
        spread->min = spread->max = value;
    if (value < spread->min)
        spread->min = value;
    if (value > spread->max)
        spread->max = value;
    spread->count += count;
    spread->magnitude += __builtin_fabs((double)value) * (double)(int64_t)count;
}

static inline uint64_t counts_received(const struct counts *counts)
{
    return counts->timed + counts->untimed + counts->unanswered;
}

void counts_merge(struct counts *into, const struct counts *from);

/* Fills the figures that do not depend on the values of the delays. */
void counts_figures(const struct counts *counts, const struct statistics_wanted *wanted,
                    struct figures *figures);

/* NAN if whole is 0. */
double ratio_of(uint64_t part, uint64_t whole);

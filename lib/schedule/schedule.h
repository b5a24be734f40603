/* Send times, from the settings and a seed alone (RFC 2330 11.1.3, method 3). */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"
#include "base/random.h"

/* The longest mean gap, also after schedule_share(). Five times this would overflow `scale`. */
#define SCHEDULE_LONGEST_MEAN (3600 * SECOND)

/* A copy goes on to give the same times as the original. */
struct schedule {
    nanos_t next; /* the next packet's time */
    /* Gaps are added in units of 2^-64 ns, so that rounding does not shift the rate. */
    uint64_t fraction;
    nanos_t period; /* of a Poisson schedule, its longest gap */
    uint64_t period_fraction;
    bool poisson;
    uint64_t scale; /* the mean gap, scaled so that scale * exponential_next() is in 2^-64 ns */
    double mean_ns;
    double trunc_ns;
    struct random random;
};

/* RFC 7679 4.4. Gaps above trunc become trunc (RFC 8912 7.3.2), unless it is NANOS_UNDEFINED. */
struct schedule schedule_poisson(nanos_t t0, double pps, nanos_t trunc, uint64_t seed);

/* RFC 3432: the first packet is at a random time in [t0, t0 + window). A window of
 * NANOS_UNDEFINED is one period. */
struct schedule schedule_periodic(nanos_t t0, double pps, nanos_t window, uint64_t seed);

/* Takes at least one time and at most `most`, stopping before any that is later than until. */
unsigned schedule_take_until(struct schedule *schedule, nanos_t until, unsigned most,
                             nanos_t *times);

/* Returns the next packet's time, and moves on. */
static inline nanos_t schedule_take(struct schedule *schedule)
{
    nanos_t time;

    schedule_take_until(schedule, NANOS_NEVER, 1, &time);
    return time;
}

/* Returns the index-th of `count` schedules that together keep the rate of `whole`. Periodic ones
 * take its times in turn. Poisson ones are independent, so that their sum is Poisson; `whole` must
 * then have no trunc. */
struct schedule schedule_share(struct schedule whole, nanos_t t0, unsigned index, unsigned count);

/* The mean rate, which truncation raises above the one asked for. */
double schedule_pps(const struct schedule *schedule);

/* How many packets are left before end. Past a few million, a Poisson stream's count is its
 * expected value. */
uint64_t schedule_count_before(struct schedule schedule, nanos_t end);

/* Checks that send times are Poisson, by the Anderson-Darling test (RFC 2330 11.4). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "schedule/schedule.h"

/* Large samples fail on faults too small to matter, so RFC 2330 tests many small ones. */
#define POISSON_BLOCK 128
/* The 5% significance level, for a mean that is known and not estimated. */
#define ANDERSON_DARLING_LIMIT 2.492

/* A2 of gaps given in units of their known mean, which it sorts. NAN if a gap is not positive. */
double anderson_darling_exponential(double *gaps, size_t count);

struct poisson_check {
    uint64_t blocks;
    uint64_t failed; /* those above the limit, and those in which two packets left at once */
    double gaps[POISSON_BLOCK];
    unsigned filled;
    nanos_t last;
    nanos_t resume;
    double mean_ns;
    double trunc_ns;
    struct random random;
};

void poisson_check_init(struct poisson_check *check, const struct schedule *schedule);

/* Takes each send time in turn. After the first thousand blocks it tests at most one a
 * millisecond, which bounds its cost at any rate. */
void poisson_check_add(struct poisson_check *check, nanos_t time, uint32_t packets);

/* False if a true Poisson stream would fail that many blocks less than once in a thousand runs. */
bool poisson_check_passes(const struct poisson_check *check);

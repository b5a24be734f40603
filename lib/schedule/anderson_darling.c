#include "schedule/anderson_darling.h"

#include <stdlib.h>

#define BLOCKS_IN_FULL 1000
#define BLOCK_FAILURE_CHANCE 0.05
#define RUN_FAILURE_CHANCE 0.001

static int compare_doubles(const void *a, const void *b)
{
    double x = *(const double *)a;
    double y = *(const double *)b;

    return (x > y) - (x < y);
}

double anderson_darling_exponential(double *gaps, size_t count)
{
    double n = (double)count;
    double sum = 0;

    qsort(gaps, count, sizeof(*gaps), compare_doubles);
    if (count == 0 || gaps[0] <= 0)
        return NAN;
    for (size_t i = 0; i < count; i++) {
        double weight = 2 * (double)i + 1;

        /* With z = 1 - exp(-x), ln(1 - z) is just -x. */
        sum += weight * log(-expm1(-gaps[i])) - (2 * n - weight) * gaps[i];
    }
    return -n - sum / n;
}

void poisson_check_init(struct poisson_check *check, const struct schedule *schedule)
{
    *check = (struct poisson_check){
        .last = NANOS_UNDEFINED,
        .resume = NANOS_UNDEFINED,
        .mean_ns = schedule->mean_ns,
        .trunc_ns = schedule->trunc_ns,
        .random = random_seeded(schedule->random.state, 0),
    };
}

static void add_gap(struct poisson_check *check, double gap_ns)
{
    double gap = gap_ns / check->mean_ns;

    /* A truncated gap stands for any longer one. Drawing that one again leaves an exponential
     * sample, to which the test's table applies. */
    if (fabs(gap_ns / check->trunc_ns - 1) < 0.01)
        gap -= log(random_unit(&check->random));
    check->gaps[check->filled++] = gap;
    if (check->filled < POISSON_BLOCK)
        return;
    check->failed +=
        !(anderson_darling_exponential(check->gaps, POISSON_BLOCK) <= ANDERSON_DARLING_LIMIT);
    check->filled = 0;
    if (++check->blocks >= BLOCKS_IN_FULL)
        check->resume = check->last + MILLISECOND;
}

void poisson_check_add(struct poisson_check *check, nanos_t time, uint32_t packets)
{
    for (; packets > 0; packets--) {
        nanos_t previous = check->last;

        check->last = time;
        /* The gap that spans the end of a pause is skipped too, since it tends to be long. */
        if (previous <= check->resume) {
            if (time <= check->resume)
                return;
            continue;
        }
        add_gap(check, (double)(time - previous));
    }
}

bool poisson_check_passes(const struct poisson_check *check)
{
    double n = (double)check->blocks;
    double chance = 0;

    if ((double)check->failed <= n * BLOCK_FAILURE_CHANCE)
        return true;
    /* The upper tail of the binomial distribution, whose terms only fall from here. */
    for (uint64_t failed = check->failed; failed <= check->blocks; failed++) {
        double k = (double)failed;
        double term = exp(lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1) +
                          k * log(BLOCK_FAILURE_CHANCE) + (n - k) * log1p(-BLOCK_FAILURE_CHANCE));

        chance += term;
        if (term < 1e-12)
            break;
    }
    return chance >= RUN_FAILURE_CHANCE;
}

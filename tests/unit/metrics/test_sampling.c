/* How often the confidence intervals hold the figures of the path that a sample was drawn from.
 * SAMPLING_RUNS sets the number of samples of each path. */
#include "../unit.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/random.h"
#include "metrics/batch.h"
#include "metrics/confidence/sampling.h"
#include "metrics/merge.h"
#include "metrics/summary.h"

#define LEVEL 0.95
#define MEAN_DELAY 100000.0
#define DEVIATION 1000.0
#define GAP (100 * MICROSECOND)
#define MOST_STRANDS 4

/* Loss is by Gilbert and Elliott's two states. Delay is normal, or else exponential above its
 * least, with `memory` as the correlation of neighbours. */
struct path {
    const char *name;
    unsigned packets;
    double bad_share;
    double bad_length; /* in packets; 0 for independent ones */
    double loss_when_bad;
    double memory;
    bool exponential;
    unsigned strands;
};

static const struct path paths[] = {
    {"independent", 2000, 0.02, 0, 1, 0, false, 1},
    {"independent, few", 40, 0.1, 0, 1, 0, false, 1},
    {"independent, skewed", 1000, 0.003, 0, 1, 0, true, 1},
    {"independent, half lost", 2000, 0.5, 0, 1, 0, false, 1},
    {"short bursts", 2000, 0.05, 2, 1, 0.3, false, 1},
    {"bursts", 4000, 0.05, 10, 1, 0.9, false, 1},
    {"thin bursts, skewed", 4000, 0.2, 50, 0.2, 0.9, true, 1},
    {"few long bursts", 4000, 0.1, 80, 1, 0.995, false, 1},
    {"bursts across strands", 4000, 0.05, 16, 1, 0.95, false, 4},
    {"independent strands", 2000, 0.02, 0, 1, 0, false, 4},
};

static double normal(struct random *random)
{
    double radius = sqrt(-2 * log(random_unit(random)));

    return radius * cos(2 * M_PI * random_unit(random));
}

/* Of a packet whose underlying normal variable is z. */
static double delay_at(const struct path *path, double z)
{
    return MEAN_DELAY + DEVIATION * (path->exponential ? -log(erfc(z / M_SQRT2) / 2) - 1 : z);
}

static bool next_is_bad(const struct path *path, bool bad, struct random *random)
{
    if (path->bad_length == 0)
        return random_chance(random, path->bad_share);
    if (bad)
        return !random_chance(random, 1 / path->bad_length);
    return random_chance(random, path->bad_share / (1 - path->bad_share) / path->bad_length);
}

static const struct meter_config config = {.kind = METER_ONE_WAY, .tmax = SECOND};

static struct meter *measure(const struct path *path, uint64_t seed)
{
    struct random random = random_seeded(seed, path->packets);
    struct meter *whole = meter_create(&config), *parts[MOST_STRANDS] = {whole};
    bool bad = random_chance(&random, path->bad_share);
    double z = normal(&random);
    struct merge *merge = NULL;
    struct error err;

    for (unsigned i = 0; path->strands > 1 && i < path->strands; i++)
        parts[i] = meter_create(&config);
    if (path->strands > 1)
        merge = merge_create(whole, parts, path->strands);
    for (unsigned i = 0; i < path->packets; i++) {
        struct meter *meter = parts[i % path->strands];
        struct arrival_event arrival = {i / path->strands, i * GAP + llround(delay_at(path, z)),
                                        NANOS_UNDEFINED, .count = 1};

        meter_sent(meter, &(struct sent_event){arrival.seq, i * GAP, 1, false});
        if (!bad || !random_chance(&random, path->loss_when_bad))
            meter_arrived(meter, &arrival);
        bad = next_is_bad(path, bad, &random);
        z = path->memory * z + sqrt(1 - path->memory * path->memory) * normal(&random);
    }
    assert_accepted(merge ? merge_finish(merge, 9 * SECOND, &err)
                          : meter_finish(whole, 9 * SECOND, &err),
                    &err);
    for (unsigned i = 0; merge && i < path->strands; i++)
        meter_destroy(parts[i]);
    merge_destroy(merge);
    return whole;
}

static bool holds(struct confidence_range range, double truth)
{
    return range.low <= truth && truth <= range.high;
}

static struct confidence_range quantile(const struct meter *meter, double share, double factor)
{
    double timed = (double)meter_summary(meter, DIRECTION_ONE_WAY)->figures.packets.timed;
    struct confidence_range range = sampling_ranks(share, timed, factor, LEVEL);

    if (isfinite(range.low))
        range.low = sampling_delay_at(meter, DIRECTION_ONE_WAY, range.low).low;
    if (isfinite(range.high))
        range.high = sampling_delay_at(meter, DIRECTION_ONE_WAY, range.high).high;
    return range;
}

enum tally { LOSS, MEAN, MEDIAN, P99, LOSS_WIDENED, DELAY_WIDENED, TALLIES };

static void tally_sample(const struct path *path, const struct meter *meter, double *tallies)
{
    const struct packet_counts *packets = &meter_summary(meter, DIRECTION_ONE_WAY)->figures.packets;
    double of_loss = sampling_loss_factor(meter, DIRECTION_ONE_WAY, LEVEL);
    double of_delay = sampling_delay_factor(meter, DIRECTION_ONE_WAY, LEVEL);

    tallies[LOSS] += holds(
        sampling_share((double)packets->lost / of_loss, (double)packets->sent / of_loss, LEVEL),
        path->bad_share * path->loss_when_bad);
    tallies[MEAN] += holds(sampling_mean(meter, DIRECTION_ONE_WAY, LEVEL), MEAN_DELAY);
    tallies[MEDIAN] += holds(quantile(meter, 0.5, of_delay), round(delay_at(path, 0)));
    tallies[P99] += holds(quantile(meter, 0.99, of_delay), round(delay_at(path, 2.326347874)));
    tallies[LOSS_WIDENED] += of_loss > 1;
    tallies[DELAY_WIDENED] += of_delay > 1;
}

TEST(intervals_hold_the_truth_at_their_level)
{
    const char *asked = getenv("SAMPLING_RUNS");
    long runs = asked ? strtol(asked, NULL, 10) : 150;
    /* Three deviations of the tally itself, and a point for the approximations. */
    double least = LEVEL - 3 * sqrt(LEVEL * (1 - LEVEL) / (double)runs) - 0.01;
    bool good = true;

    printf("%-24s %6s %6s %6s %6s  widened: loss, delay\n", "", "loss", "mean", "median", "p99");
    FOR_EACH (path, paths) {
        double tallies[TALLIES] = {0};

        for (long seed = 0; seed < runs; seed++) {
            struct meter *meter = measure(path, (uint64_t)seed);

            tally_sample(path, meter, tallies);
            meter_destroy(meter);
        }
        printf("%-24s", path->name);
        for (enum tally t = 0; t < TALLIES; t++) {
            double share = tallies[t] / (double)runs;

            printf(" %5.1f%%", 100 * share);
            good &= t < LOSS_WIDENED ? share >= least : path->memory > 0 || share <= 0.03;
        }
        printf("\n");
    }
    assert_true(good);
}

/* A run hands its events over in batches, and an analysis of a table one by one. */
TEST(the_vector_path_makes_the_same_batches)
{
    struct meter_config with_intervals = config;
    struct confidence_range means[2];
    double factors[2];

    with_intervals.systematic_error[DIRECTION_ONE_WAY] = 777;
    for (int vectors = 0; vectors < 2; vectors++) {
        struct random random = random_seeded(1, 1);
        struct error err;

        with_intervals.interval = vectors ? SECOND / 7 : 0;

        struct meter *meter = meter_create(&with_intervals);
        for (uint64_t seq = 0; seq < 100000;) {
            struct sent_batch sent = {0};
            struct arrival_batch arrivals = {0};

            for (; sent.length < BATCH_EVENTS - 3; seq++) {
                struct sent_event send = {seq, (nanos_t)seq * 10000, 1, false};
                struct arrival_event arrival = {
                    seq, send.time + (nanos_t)(5000 + random_below(&random, 3000) + seq / 300 % 99),
                    NANOS_UNDEFINED, .count = 1};

                sent_batch_add(&sent, &send);
                arrival_batch_add(&arrivals, &arrival);
            }
            meter_sent_batch(meter, &sent);
            if (vectors)
                meter_arrived_batch(meter, &arrivals);
            for (size_t i = 0; !vectors && i < arrivals.length; i++) {
                struct arrival_event arrival = arrival_batch_get(&arrivals, i);

                meter_arrived(meter, &arrival);
            }
        }
        assert_accepted(meter_finish(meter, 9 * SECOND, &err), &err);
        means[vectors] = sampling_mean(meter, DIRECTION_ONE_WAY, LEVEL);
        factors[vectors] = sampling_delay_factor(meter, DIRECTION_ONE_WAY, LEVEL);
        meter_destroy(meter);
    }
    assert_true(factors[0] > 1 && factors[0] == factors[1]);
    assert_true(means[0].low == means[1].low && means[0].high == means[1].high);
}

/* The values are scipy.stats.beta.ppf()'s; the last is -log(0.025) / 10^12. */
TEST(huge_samples_keep_their_digits)
{
    struct confidence_range few = sampling_share(3, 1e11, LEVEL);
    struct confidence_range half = sampling_share(5e10, 1e11, LEVEL);

    assert_true(fabs(few.low / 6.186721228e-12 - 1) < 1e-5);
    assert_true(fabs(few.high / 8.767273070e-11 - 1) < 1e-5);
    assert_true(fabs((half.high - 0.5) / 3.09898e-6 - 1) < 1e-4);
    assert_true(fabs(sampling_share(0, 1e12, LEVEL).high / 3.688879454e-12 - 1) < 1e-5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(intervals_hold_the_truth_at_their_level),
        cmocka_unit_test(the_vector_path_makes_the_same_batches),
        cmocka_unit_test(huge_samples_keep_their_digits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

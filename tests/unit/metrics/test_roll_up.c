/* A meter that rolls its intervals up, against two that keep theirs: one with the same interval,
 * and one with the longer one. */
#include <math.h>
#include <stdlib.h>

#include "../unit.h"
#include "metrics/rolled_up.h"

#define FACTOR 30
#define SECONDS 1000
#define T0 (1700000000 * SECOND)

enum { ROLLED, FINE, COARSE, METERS };

static void create(struct meter **meters, enum meter_kind kind)
{
    for (unsigned i = 0; i < METERS; i++) {
        struct meter_config config = {
            .kind = kind,
            .stateful = true,
            .tmax = 50 * MILLISECOND,
            .t0 = T0,
            .interval = i == COARSE ? FACTOR * SECOND : SECOND,
            .wanted = {{50, 99}, 2, .roll_up = i == ROLLED ? FACTOR : 0, .keeps_counts = true},
        };

        assert_non_null(meters[i] = meter_create(&config));
    }
}

/* Spells without loss, with some, with no packet at all, and outages longer than the recent
 * intervals that the meter keeps. */
static void feed(struct meter **meters, unsigned seed, bool numbers_replies)
{
    static const int loss_percent[] = {0, 0, 5, 60, 100};
    int loss = 0, steady = 0;
    uint32_t seq = 0, replies = 0;

    for (nanos_t second = 0; second < SECONDS; second++) {
        if (rand_r(&seed) % 100 == 0) {
            loss = loss_percent[rand_r(&seed) % 5];
            steady = rand_r(&seed) % 2;
        }
        for (int k = 0, count = steady || second == SECONDS - 1 ? 4 : rand_r(&seed) % 9; k < count;
             k++, seq++) {
            nanos_t time = T0 + second * SECOND + k * 100 * MILLISECOND;
            nanos_t out = 1000 + rand_r(&seed) % 5000, back = 1000 + rand_r(&seed) % 5000;
            bool lost = rand_r(&seed) % 100 < loss, on_way_back = rand_r(&seed) % 2;
            struct arrival_event arrival = {
                seq,        time + out + back, time, 1, false, numbers_replies ? replies : seq,
                time + out, time + out};

            replies += !lost || on_way_back;
            for (unsigned i = 0; i < METERS; i++) {
                meter_advance(meters[i], time);
                meter_sent(meters[i], &(struct sent_event){.seq = seq, .time = time, .count = 1});
                if (!lost)
                    assert_true(meter_arrived(meters[i], &arrival));
            }
        }
    }
    for (unsigned i = 0; i < METERS; i++) {
        struct error err;

        assert_accepted(meter_finish(meters[i], T0 + (SECONDS + 9) * SECOND, &err), &err);
    }
}

#define SAME(field) assert_int_equal(got->field, right->field)

static void assert_same_counts(const struct figures *got, const struct figures *right)
{
    SAME(packets.sent);
    SAME(packets.received);
    SAME(packets.lost);
    SAME(packets.late);
    SAME(packets.undecided);
    SAME(packets.unattributed);
}

static void assert_same_figures(const struct figures *got, const struct figures *right)
{
    assert_same_counts(got, right);
    SAME(delay.min);
    SAME(delay.max);
    SAME(delay.mean.whole);
    SAME(percentiles[1].delay);
    SAME(percentiles[0].with_losses);
    SAME(ipdv.pairs);
    SAME(ipdv.max);
    SAME(loss.periods);
    SAME(loss.length_max);
}

static void compare(struct meter **meters, enum direction direction)
{
    struct meter *rolled = meter_rolled_up(meters[ROLLED]);

    assert_same_figures(&meter_summary(meters[ROLLED], direction)->figures,
                        &meter_summary(meters[FINE], direction)->figures);
    assert_int_equal(meter_interval_count(meters[ROLLED], direction), SECONDS);
    for (size_t slot = 0; slot < meter_interval_count(meters[COARSE], direction); slot++) {
        double worst = meter_worst_loss(meters[ROLLED], direction, slot), right_worst = NAN;
        struct interval_summary got = meter_interval(rolled, direction, slot);
        struct interval_summary right = meter_interval(meters[COARSE], direction, slot);

        assert_int_equal(got.start, right.start);
        assert_same_figures(&got.figures, &right.figures);
        for (size_t i = slot * FACTOR; i < (slot + 1) * FACTOR && i < SECONDS; i++) {
            got = meter_interval(meters[ROLLED], direction, i);
            right = meter_interval(meters[FINE], direction, i);
            assert_same_counts(&got.figures, &right.figures);
            right_worst = fmax(right_worst, right.figures.packets.loss_ratio);
        }
        assert_true(worst == right_worst || (isnan(worst) && isnan(right_worst)));
    }
    free(rolled);
}

TEST(rolled_up_intervals_are_those_of_a_longer_interval_and_every_count_is_kept)
{
    for (unsigned seed = 0; seed < 30; seed++) {
        enum meter_kind kind = seed % 3 ? METER_REFLECTED : METER_ONE_WAY;
        struct meter *meters[METERS];

        create(meters, kind);
        feed(meters, seed, seed % 3 == 1);
        assert_int_equal(meter_roll_up_factor(meters[ROLLED]), FACTOR);
        assert_int_equal(meter_roll_up_factor(meters[FINE]), 1);
        for (enum direction d = 0; d < (kind == METER_REFLECTED ? DIRECTION_COUNT : 1); d++)
            compare(meters, d);
        for (unsigned i = 0; i < METERS; i++)
            meter_destroy(meters[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            rolled_up_intervals_are_those_of_a_longer_interval_and_every_count_is_kept),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

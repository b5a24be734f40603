/* The fit against counters whose true frequency and epoch the test has drawn. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <stdlib.h>

#include "base/random.h"
#include "clock/fit.h"

#define START (1800000000 * SECOND)

struct bench {
    struct clock_fit fit;
    struct random random;
    nanos_t now;
    nanos_t since; /* the counter showed epoch at this time */
    uint64_t epoch;
    double ticks_per_nano;
    nanos_t jitter;
};

static uint64_t true_ticks(const struct bench *bench, nanos_t time)
{
    return bench->epoch + (uint64_t)floorl((long double)(time - bench->since) *
                                           (long double)bench->ticks_per_nano);
}

static void start(struct bench *bench, uint64_t seed, double ticks_per_nano, nanos_t jitter)
{
    *bench = (struct bench){.random = random_seeded(seed, 0),
                            .now = START,
                            .since = START,
                            .ticks_per_nano = ticks_per_nano,
                            .jitter = jitter};
    /* Half of the counters wrap during the test. */
    bench->epoch = seed % 2 ? random_next(&bench->random) : (uint64_t)-SECOND;
    clock_fit_init(&bench->fit, NULL);
}

static enum clock_event advance(struct bench *bench, nanos_t span)
{
    nanos_t early = (nanos_t)random_below(&bench->random, bench->jitter + 1);
    nanos_t late = (nanos_t)random_below(&bench->random, bench->jitter + 1);
    bool stalls = bench->jitter > 0 && random_below(&bench->random, 20) == 0;

    bench->now += span;
    struct clock_reading reading = {bench->now - early, true_ticks(bench, bench->now),
                                    bench->now + late + (stalls ? 3 * MILLISECOND : 0)};

    bench->now = reading.after;
    return clock_fit_add(&bench->fit, reading);
}

static void settle(struct bench *bench, nanos_t span)
{
    for (nanos_t end = bench->now + span; bench->now < end;)
        advance(bench, 2 * MILLISECOND);
    assert_true(bench->fit.ready);
}

static nanos_t error_at(const struct bench *bench, nanos_t time)
{
    return llabs(clock_line_time(clock_fit_line(&bench->fit), true_ticks(bench, time)) - time);
}

static void exact_readings_convert_exactly(void **state)
{
    struct bench bench;

    (void)state;
    start(&bench, 1, 1, 0);
    assert_int_equal(advance(&bench, 0), CLOCK_SETTLING);
    for (int i = 0; i < 200; i++) {
        settle(&bench, 33 * MILLISECOND + i);
        nanos_t time = bench.now + (i - 100) * (SECOND + 7);
        const struct clock_line *line = clock_fit_line(&bench.fit);
        uint64_t ticks = bench.epoch + (uint64_t)(time - START);

        assert_int_equal(clock_line_time(line, ticks), time);
        assert_int_equal(clock_line_ticks(line, time), ticks);
    }
}

static void bounds_hold_and_lines_join(void **state)
{
    static const double nominal[] = {0.001, 0.15625, 1, 2.1, 4.5};
    struct bench bench;

    (void)state;
    for (unsigned seed = 0; seed < 100; seed++) {
        start(&bench, seed, nominal[seed % 5], 20 + seed * 20);
        bench.ticks_per_nano *= 1 + (random_unit(&bench.random) - 0.5) * 4e-3;
        double tick = 1 / bench.ticks_per_nano;

        settle(&bench, 40 * MILLISECOND);
        for (int i = 0; i < 1000; i++) {
            struct clock_line old = *clock_fit_line(&bench.fit);

            assert_int_equal(advance(&bench, 7 * MILLISECOND + i), CLOCK_TRACKING);
            const struct clock_line *line = clock_fit_line(&bench.fit);
            nanos_t again = clock_line_time(line, clock_line_ticks(line, bench.now));

            assert_true(llabs(clock_line_time(&old, line->ticks) - line->time) <= 1);
            assert_true(error_at(&bench, bench.now) <= bench.fit.offset_error + (nanos_t)tick);
            assert_true(fabs(clock_line_tick_nanos(line) / tick - 1) <= bench.fit.rate_error);
            assert_true((double)llabs(again - bench.now) <= tick / 2 + 1);
        }
        assert_true((double)bench.fit.offset_error < 2 * ((double)bench.jitter + tick));
        assert_true(bench.fit.rate_error < 2e-6);
    }
}

static void change_rate(struct bench *bench, double change)
{
    bench->epoch = true_ticks(bench, bench->now);
    bench->since = bench->now;
    bench->ticks_per_nano *= 1 + change;
}

static void follows_a_change_of_rate(void **state)
{
    struct bench bench;

    (void)state;
    start(&bench, 3, 2.1, 50);
    settle(&bench, 5 * SECOND);
    change_rate(&bench, 50e-6);
    for (int i = 0; i < 600; i++)
        assert_int_equal(advance(&bench, 10 * MILLISECOND), CLOCK_TRACKING);
    assert_true(error_at(&bench, bench.now) < 50);

    change_rate(&bench, 0.05);
    settle(&bench, 6 * SECOND);
    assert_int_equal(advance(&bench, MILLISECOND), CLOCK_TRACKING);
    assert_true(error_at(&bench, bench.now) < 50);
}

static void notices_steps_either_way(void **state)
{
    static const int64_t steps[] = {(int64_t)1 << 32, -37 * SECOND, MILLISECOND * 5, START};
    struct bench bench;

    (void)state;
    start(&bench, 5, 1.00002, 100);
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        settle(&bench, SECOND);
        bench.epoch += (uint64_t)steps[i];
        assert_int_equal(advance(&bench, MILLISECOND), CLOCK_STEPPED);
        assert_true(error_at(&bench, bench.now) <= bench.fit.offset_error);
        assert_int_equal(advance(&bench, MILLISECOND), CLOCK_TRACKING);
    }
}

static void notices_a_stopped_counter(void **state)
{
    struct bench bench;

    (void)state;
    start(&bench, 7, 0, 100);
    advance(&bench, 0);
    assert_int_equal(advance(&bench, 50 * MILLISECOND), CLOCK_STOPPED);
    assert_false(bench.fit.ready);

    start(&bench, 7, 1, 0);
    settle(&bench, SECOND);
    change_rate(&bench, -1);
    assert_int_equal(advance(&bench, 5 * MILLISECOND), CLOCK_STOPPED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exact_readings_convert_exactly),
        cmocka_unit_test(bounds_hold_and_lines_join),
        cmocka_unit_test(follows_a_change_of_rate),
        cmocka_unit_test(notices_steps_either_way),
        cmocka_unit_test(notices_a_stopped_counter),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

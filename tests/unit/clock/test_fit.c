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

struct fake_counter {
    struct clock_fit fit;
    struct random random;
    nanos_t now;
    nanos_t since; /* the counter showed epoch at this time */
    uint64_t epoch;
    double ticks_per_nano;
    nanos_t jitter;
};

static uint64_t true_ticks(const struct fake_counter *counter, nanos_t time)
{
    return counter->epoch + (uint64_t)floorl((long double)(time - counter->since) *
                                             (long double)counter->ticks_per_nano);
}

static void start(struct fake_counter *counter, uint64_t seed, double ticks_per_nano,
                  nanos_t jitter)
{
    *counter = (struct fake_counter){.random = random_seeded(seed, 0),
                                     .now = START,
                                     .since = START,
                                     .ticks_per_nano = ticks_per_nano,
                                     .jitter = jitter};
    /* Half of the counters wrap during the test. */
    counter->epoch = seed % 2 ? random_next(&counter->random) : (uint64_t)-SECOND;
    clock_fit_init(&counter->fit, NULL);
}

static enum clock_event advance(struct fake_counter *counter, nanos_t span)
{
    nanos_t early = (nanos_t)random_below(&counter->random, counter->jitter + 1);
    nanos_t late = (nanos_t)random_below(&counter->random, counter->jitter + 1);
    bool stalls = counter->jitter > 0 && random_below(&counter->random, 20) == 0;

    counter->now += span;
    struct clock_reading reading = {counter->now - early, true_ticks(counter, counter->now),
                                    counter->now + late + (stalls ? 3 * MILLISECOND : 0)};

    counter->now = reading.after;
    return clock_fit_add(&counter->fit, reading);
}

static void settle(struct fake_counter *counter, nanos_t span)
{
    for (nanos_t end = counter->now + span; counter->now < end;)
        advance(counter, 2 * MILLISECOND);
    assert_true(counter->fit.ready);
}

static nanos_t error_at(const struct fake_counter *counter, nanos_t time)
{
    return llabs(clock_line_time(clock_fit_line(&counter->fit), true_ticks(counter, time)) - time);
}

static void exact_readings_convert_exactly(void **state)
{
    struct fake_counter counter;

    (void)state;
    start(&counter, 1, 1, 0);
    assert_int_equal(advance(&counter, 0), CLOCK_SETTLING);
    for (int i = 0; i < 200; i++) {
        settle(&counter, 33 * MILLISECOND + i);
        nanos_t time = counter.now + (i - 100) * (SECOND + 7);
        const struct clock_line *line = clock_fit_line(&counter.fit);
        uint64_t ticks = counter.epoch + (uint64_t)(time - START);

        assert_int_equal(clock_line_time(line, ticks), time);
        assert_int_equal(clock_line_ticks(line, time), ticks);
    }
}

static void bounds_hold_and_lines_join(void **state)
{
    static const double nominal[] = {0.001, 0.15625, 1, 2.1, 4.5};
    struct fake_counter counter;

    (void)state;
    for (unsigned seed = 0; seed < 100; seed++) {
        start(&counter, seed, nominal[seed % 5], 20 + seed * 20);
        counter.ticks_per_nano *= 1 + (random_unit(&counter.random) - 0.5) * 4e-3;
        double tick = 1 / counter.ticks_per_nano;

        settle(&counter, 40 * MILLISECOND);
        for (int i = 0; i < 1000; i++) {
            struct clock_line old = *clock_fit_line(&counter.fit);

            assert_int_equal(advance(&counter, 7 * MILLISECOND + i), CLOCK_TRACKING);
            const struct clock_line *line = clock_fit_line(&counter.fit);
            nanos_t again = clock_line_time(line, clock_line_ticks(line, counter.now));

            assert_true(llabs(clock_line_time(&old, line->ticks) - line->time) <= 1);
            assert_true(error_at(&counter, counter.now) <=
                        counter.fit.offset_error + (nanos_t)tick);
            assert_true(fabs(clock_line_tick_nanos(line) / tick - 1) <= counter.fit.rate_error);
            assert_true((double)llabs(again - counter.now) <= tick / 2 + 1);
        }
        assert_true((double)counter.fit.offset_error < 2 * ((double)counter.jitter + tick));
        assert_true(counter.fit.rate_error < 2e-6);
    }
}

static void change_rate(struct fake_counter *counter, double change)
{
    counter->epoch = true_ticks(counter, counter->now);
    counter->since = counter->now;
    counter->ticks_per_nano *= 1 + change;
}

static void follows_a_change_of_rate(void **state)
{
    struct fake_counter counter;

    (void)state;
    start(&counter, 3, 2.1, 50);
    settle(&counter, 5 * SECOND);
    change_rate(&counter, 50e-6);
    for (int i = 0; i < 600; i++)
        assert_int_equal(advance(&counter, 10 * MILLISECOND), CLOCK_TRACKING);
    assert_true(error_at(&counter, counter.now) < 50);

    change_rate(&counter, 0.05);
    settle(&counter, 6 * SECOND);
    assert_int_equal(advance(&counter, MILLISECOND), CLOCK_TRACKING);
    assert_true(error_at(&counter, counter.now) < 50);
}

static void notices_steps_either_way(void **state)
{
    static const int64_t steps[] = {(int64_t)1 << 32, -37 * SECOND, MILLISECOND * 5, START};
    struct fake_counter counter;

    (void)state;
    start(&counter, 5, 1.00002, 100);
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        settle(&counter, SECOND);
        counter.epoch += (uint64_t)steps[i];
        assert_int_equal(advance(&counter, MILLISECOND), CLOCK_STEPPED);
        assert_true(error_at(&counter, counter.now) <= counter.fit.offset_error);
        assert_int_equal(advance(&counter, MILLISECOND), CLOCK_TRACKING);
    }
}

static void notices_a_stopped_counter(void **state)
{
    struct fake_counter counter;

    (void)state;
    start(&counter, 7, 0, 100);
    advance(&counter, 0);
    assert_int_equal(advance(&counter, 50 * MILLISECOND), CLOCK_STOPPED);
    assert_false(counter.fit.ready);

    start(&counter, 7, 1, 0);
    settle(&counter, SECOND);
    change_rate(&counter, -1);
    assert_int_equal(advance(&counter, 5 * MILLISECOND), CLOCK_STOPPED);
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

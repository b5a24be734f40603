/* Send times against their distributions, and the Anderson-Darling test against known cases. */
#include "../unit.h"
#include "schedule/anderson_darling.h"
#include "schedule/exponential.h"

#define T0 (1700000000 * SECOND)

TEST(periodic_times_do_not_drift)
{
    /* 14.88 Mpps: a period of 67.2 ns. */
    struct schedule schedule = schedule_periodic(T0, 1e10 / 672, 0, 1);

    for (int64_t i = 0; i < 3000000; i++)
        assert_in_range(schedule_take(&schedule) - T0, i * 672 / 10, i * 672 / 10 + 1);
}

TEST(periodic_times_are_the_same_when_taken_in_bulk)
{
    static const double rates[] = {0.3, 999.7, 1000.3, 14880952.38, 148809523.8};
    static nanos_t times[5000];

    FOR_EACH (pps, rates) {
        struct schedule singly = schedule_periodic(SECOND, *pps, NANOS_UNDEFINED, 1);
        struct schedule bulk = singly;

        for (unsigned most = 1; most <= 5000; most += 1 + most / 8) {
            assert_int_equal(schedule_take_until(&bulk, NANOS_NEVER, most, times), most);
            for (unsigned i = 0; i < most; i++)
                assert_int_equal(times[i], schedule_take(&singly));
        }
    }
}

TEST(a_duration_holds_exactly_its_packets)
{
    for (uint64_t seed = 0; seed < 200; seed++) {
        struct schedule schedule = schedule_periodic(T0, 3 + (double)seed, NANOS_UNDEFINED, seed);
        uint64_t predicted = schedule_count_before(schedule, T0 + SECOND);
        uint64_t count = 0;

        while (schedule_take(&schedule) < T0 + SECOND)
            count++;
        assert_int_equal(count, 3 + seed);
        assert_int_equal(predicted, count);
    }
}

/* As a double, 0.1 is a little more than a tenth. */
TEST(a_decimal_rate_fits_no_extra_packet)
{
    for (unsigned tenths = 1; tenths < 2000; tenths++) {
        struct schedule schedule = schedule_periodic(T0, tenths / 10.0, 0, 1);

        assert_int_equal(schedule_count_before(schedule, T0 + 10 * SECOND), tenths);
        for (unsigned i = 0; i < tenths; i++)
            schedule_take(&schedule);
        assert_int_equal(schedule.next, T0 + 10 * SECOND);
    }
}

TEST(the_random_start_fills_its_window)
{
    unsigned tenths[10] = {0};

    for (uint64_t seed = 0; seed < 10000; seed++) {
        nanos_t start = schedule_periodic(T0, 50, SECOND, seed).next - T0;

        assert_in_range(start, 0, SECOND - 1);
        tenths[start / (SECOND / 10)]++;
    }
    for (unsigned i = 0; i < 10; i++)
        assert_in_range(tenths[i], 880, 1120);
}

TEST(poisson_gaps_are_exponential_and_truncated)
{
    enum { COUNT = 1000000 };
    struct schedule schedule = schedule_poisson(T0, 1000, 3 * MILLISECOND, 7);
    struct schedule twin = schedule_poisson(T0, 1000, 3 * MILLISECOND, 7);
    unsigned beyond[4] = {0};

    for (unsigned i = 0; i < COUNT; i++) {
        nanos_t time = schedule_take(&schedule);

        assert_int_equal(time, schedule_take(&twin));
        assert_in_range(schedule.next - time, 0, 3 * MILLISECOND);
        for (nanos_t k = 1; k <= 3; k++)
            beyond[k] += schedule.next - time >= k * MILLISECOND;
    }
    for (int k = 1; k <= 3; k++)
        assert_true(fabs(beyond[k] - COUNT * exp(-k)) < 4 * sqrt(COUNT * exp(-k)));
    assert_true(fabs(COUNT * 1e9 / (double)(schedule.next - T0) / schedule_pps(&schedule) - 1) <
                0.004);
    assert_int_not_equal(schedule_poisson(T0, 1000, NANOS_UNDEFINED, 8).next,
                         schedule_poisson(T0, 1000, NANOS_UNDEFINED, 7).next);
}

/* Bins of equal probability, and a tail that lies beyond the ziggurat's lowest layer. */
TEST(exponential_numbers_pass_a_chi_squared_test)
{
    enum { COUNT = 10000000, BINS = 1000 };
    static unsigned bins[BINS];
    struct random random = random_seeded(1, 2);
    double chi_squared = 0, beyond = 0, expected = (double)COUNT / BINS;

    for (unsigned i = 0; i < COUNT; i++) {
        double x = ldexp((double)exponential_next(&random), -EXPONENTIAL_FRACTION_BITS);

        bins[(unsigned)(-expm1(-x) * BINS)]++;
        beyond += x > 9;
    }
    for (unsigned i = 0; i < BINS; i++)
        chi_squared += (bins[i] - expected) * (bins[i] - expected) / expected;
    assert_true(fabs(chi_squared - (BINS - 1)) < 4 * sqrt(2.0 * BINS));
    assert_true(fabs(beyond - COUNT * exp(-9)) < 4 * sqrt(COUNT * exp(-9)));
}

TEST(periodic_shares_take_the_times_in_turn)
{
    struct schedule whole = schedule_periodic(T0, 1e11 / 672, NANOS_UNDEFINED, 5);
    struct schedule shares[7];

    for (unsigned i = 0; i < 7; i++)
        shares[i] = schedule_share(whole, T0, i, 7);
    for (unsigned i = 0; i < 1000000; i++)
        assert_int_equal(schedule_take(&shares[i % 7]), schedule_take(&whole));
}

TEST(poisson_shares_add_up_to_a_poisson_stream)
{
    struct schedule whole = schedule_poisson(T0, 1000, NANOS_UNDEFINED, 5);
    struct schedule shares[4];
    struct poisson_check check;

    poisson_check_init(&check, &whole);
    for (unsigned i = 0; i < 4; i++)
        shares[i] = schedule_share(whole, T0, i, 4);
    while (check.blocks < 900) {
        struct schedule *first = shares;

        for (unsigned i = 1; i < 4; i++)
            first = shares[i].next < first->next ? &shares[i] : first;
        poisson_check_add(&check, schedule_take(first), 1);
    }
    assert_in_range(check.failed, 25, 65);
}

/* A2 is n times the integral of (Fn - u)^2 / (u (1 - u)), which needs no formula to evaluate. */
TEST(the_statistic_equals_its_defining_integral)
{
    double gaps[] = {1.7, 0.2, 0.05, 3.1, 0.9};
    double integral = 0;

    for (unsigned step = 0; step < 1000000; step++) {
        double u = (step + 0.5) * 1e-6;
        double below = 0;

        for (unsigned i = 0; i < 5; i++)
            below += (1 - exp(-gaps[i]) <= u) / 5.0;
        integral += 5 * (below - u) * (below - u) / (u * (1 - u)) * 1e-6;
    }
    assert_true(fabs(anderson_darling_exponential(gaps, 5) - integral) < 1e-4);
}

static struct poisson_check check_with_grain(nanos_t trunc, nanos_t grain)
{
    struct schedule schedule = schedule_poisson(T0, 1000, trunc, 3);
    struct poisson_check check;

    poisson_check_init(&check, &schedule);
    for (unsigned i = 0; i <= 900 * POISSON_BLOCK; i++)
        poisson_check_add(&check, schedule_take(&schedule) / grain * grain, 1);
    assert_int_equal(check.blocks, 900);
    return check;
}

TEST(true_streams_fail_one_block_in_twenty)
{
    struct poisson_check whole = check_with_grain(NANOS_UNDEFINED, 1);
    struct poisson_check truncated = check_with_grain(2 * MILLISECOND, 1);

    assert_in_range(whole.failed, 25, 65);
    assert_in_range(truncated.failed, 25, 65);
    assert_true(poisson_check_passes(&whole) && poisson_check_passes(&truncated));
}

TEST(a_sender_that_wakes_each_millisecond_fails)
{
    struct poisson_check check = check_with_grain(NANOS_UNDEFINED, MILLISECOND);

    assert_int_equal(check.failed, 900);
    assert_false(poisson_check_passes(&check));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(periodic_times_do_not_drift),
        cmocka_unit_test(periodic_times_are_the_same_when_taken_in_bulk),
        cmocka_unit_test(a_duration_holds_exactly_its_packets),
        cmocka_unit_test(a_decimal_rate_fits_no_extra_packet),
        cmocka_unit_test(the_random_start_fills_its_window),
        cmocka_unit_test(poisson_gaps_are_exponential_and_truncated),
        cmocka_unit_test(exponential_numbers_pass_a_chi_squared_test),
        cmocka_unit_test(periodic_shares_take_the_times_in_turn),
        cmocka_unit_test(poisson_shares_add_up_to_a_poisson_stream),
        cmocka_unit_test(the_statistic_equals_its_defining_integral),
        cmocka_unit_test(true_streams_fail_one_block_in_twenty),
        cmocka_unit_test(a_sender_that_wakes_each_millisecond_fails),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

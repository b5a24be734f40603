/* The timeline against the kernel's clocks, with steps of the system clock played by a mock. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "clock/host.h"
#include "clock/realtime.h"

static time_t played_step_s;

int __real_clock_gettime(clockid_t clock, struct timespec *time);
int __wrap_clock_gettime(clockid_t clock, struct timespec *time);

int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
    int result = __real_clock_gettime(clock, time);

    if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)
        time->tv_sec += played_step_s;
    return result;
}

static nanos_t true_utc(void)
{
    struct timespec time;

    __real_clock_gettime(CLOCK_REALTIME, &time);
    return nanos_from_timespec(time);
}

static void expect_utc_for_a_while(void)
{
    for (int i = 0; i < 50; i++) {
        nanos_sleep(2 * MILLISECOND);
        host_clock_poll();
        nanos_t before = true_utc();
        nanos_t now = host_now();
        nanos_t after = true_utc();
        /* The margin is for a time daemon that changes the rate meanwhile. */
        nanos_t error = host_clock_error() + 50 * MICROSECOND;

        assert_in_range(now, before - error, after + error);
    }
}

static void a_step_leaves_the_timeline_alone(void **state)
{
    struct error err;

    (void)state;
    assert_int_equal(host_clock_start(&err), 0);
    expect_utc_for_a_while();
    assert_int_equal(host_clock_step(), 0);
    played_step_s = -3600;
    assert_int_equal(host_clock_step(), -3600 * SECOND);
    assert_int_equal(host_clock_start(&err), 0);
    expect_utc_for_a_while();
}

static void stamps_convert_on_both_sides_of_a_step(void **state)
{
    const nanos_t t = 1800000000 * SECOND, end = t + 10 * MILLISECOND;
    const nanos_t early = t + 2 * MILLISECOND, late = t + 7 * MILLISECOND;
    struct realtime_view view;

    (void)state;
    for (nanos_t step = -SECOND; step <= SECOND; step += 2 * SECOND) {
        realtime_view_init(&view, 0, t);
        assert_int_equal(realtime_view_convert(&view, early, t, end), early);
        assert_int_equal(realtime_view_convert(&view, end + 1, t, end), NANOS_UNDEFINED);
        realtime_view_update(&view, step, end);
        assert_int_equal(realtime_view_convert(&view, early, t, end), early);
        assert_int_equal(realtime_view_convert(&view, late + step, t, end), late);
    }
}

static void a_small_step_is_never_guessed_at(void **state)
{
    const nanos_t t = 1800000000 * SECOND, end = t + 10 * MILLISECOND;
    struct realtime_view view;

    (void)state;
    realtime_view_init(&view, 0, t);
    realtime_view_update(&view, MILLISECOND, end);
    assert_int_equal(realtime_view_convert(&view, t + 5 * MILLISECOND, t, end), NANOS_UNDEFINED);
    assert_int_equal(realtime_view_convert(&view, end + 2 * MILLISECOND, t, end + SECOND),
                     end + MILLISECOND);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_step_leaves_the_timeline_alone),
        cmocka_unit_test(stamps_convert_on_both_sides_of_a_step),
        cmocka_unit_test(a_small_step_is_never_guessed_at),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "metrics/calibration.h"
#include "trace.h"

/* Delays of 1001, 1002, ... ns, the top 3% of them 5000 ns more. */
static int calibrate(size_t count, nanos_t uncertainty, struct calibration_figures *figures,
                     struct error *err)
{
    nanos_t delays[1000];

    for (size_t i = 0; i < count; i++)
        delays[i] = 1001 + (nanos_t)i + (i >= count * 97 / 100 ? 5000 : 0);

    struct meter *meter = trace_play(trace_of_delays(delays, count, 1), (struct playing){0});
    int result = calibration_compute(meter, DIRECTION_ONE_WAY, 100, uncertainty, figures, err);
    meter_destroy(meter);
    return result;
}

static void e_is_the_larger_deviation_plus_the_clocks(void **state)
{
    (void)state;
    struct calibration_figures figures;
    struct error err;

    assert_int_equal(calibrate(1000, 20, &figures, &err), 0);
    assert_int_equal(figures.packets, 1000);
    assert_int_equal(figures.systematic_error, 1500 - 100);
    assert_int_equal(figures.random_low, 1025 - 1500);
    assert_int_equal(figures.random_high, 6975 - 1500);
    assert_int_equal(figures.e, 6975 - 1500 + 20);
}

static void too_little_evidence_is_refused(void **state)
{
    (void)state;
    struct calibration_figures figures;
    struct error err;

    assert_int_equal(calibrate(CALIBRATION_MIN_PACKETS, 0, &figures, &err), 0);
    assert_int_equal(calibrate(CALIBRATION_MIN_PACKETS - 1, 0, &figures, &err), -1);
    assert_int_equal(err.status, STATUS_INCONCLUSIVE);
    assert_int_equal(calibrate(1000, NANOS_UNDEFINED, &figures, &err), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(e_is_the_larger_deviation_plus_the_clocks),
        cmocka_unit_test(too_little_evidence_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "metrics/calibration.h"

#include <inttypes.h>

#include "metrics/span.h"
#include "metrics/summary.h"

#define LOW_PERCENT 2.5
#define HIGH_PERCENT 97.5

int calibration_compute(const struct meter *meter, enum direction direction, nanos_t true_delay,
                        nanos_t clock_uncertainty, struct calibration_figures *figures,
                        struct error *err)
{
    const struct direction_summary *summary = meter_summary(meter, direction);
    uint64_t timed = summary ? summary->figures.packets.timed : 0;

    if (timed < CALIBRATION_MIN_PACKETS)
        return error_set(err, STATUS_INCONCLUSIVE,
                         "%" PRIu64 " packets were timed, and a calibration needs at least %d: "
                         "check the link, or raise the rate, duration or count",
                         timed, CALIBRATION_MIN_PACKETS);
    if (clock_uncertainty == NANOS_UNDEFINED)
        return error_set(err, STATUS_INCONCLUSIVE,
                         "the clocks' uncertainty is unknown, so e is too: synchronise the clocks, "
                         "or state it with --clock-error");

    nanos_t median = summary->figures.delay.median.whole;
    nanos_t low = meter_quantile(meter, direction, LOW_PERCENT, LOSSES_LEFT_OUT) - median;
    nanos_t high = meter_quantile(meter, direction, HIGH_PERCENT, LOSSES_LEFT_OUT) - median;

    *figures = (struct calibration_figures){
        .packets = timed,
        .systematic_error = span_between(true_delay, median),
        .random_low = low,
        .random_high = high,
        .lowest = summary->figures.delay.min - median,
        .highest = summary->figures.delay.max - median,
        .mean_error = summary->figures.delay.mean.whole - median,
        .clock_uncertainty = clock_uncertainty,
        .e = time_plus(-low > high ? -low : high, clock_uncertainty),
    };
    return 0;
}

#include "result/range/stamp_error.h"

#include <math.h>

/* e leaves this share of a calibration's packets on each side (RFC 7679 3.7.3). */
#define TAIL 0.025
/* An Error Estimate this large only says that the clock is not synchronised. */
#define NO_ESTIMATE SECOND
#define LEAST_TICK 100

nanos_t reflector_tick(const struct stream_result *stream)
{
    if (stream->config.kind != METER_REFLECTED)
        return 0;

    struct far_tick tick = meter_reflector(stream->meter).tick;
    bool claimed = stream->peer_error > 0 && stream->peer_error < NO_ESTIMATE;

    if (tick.evidence == TICK_PROVEN || (tick.evidence == TICK_LIKELY && !claimed))
        return tick.step;
    /* A clock that rounds to the nearest tick is off by half of one. */
    if (!claimed || 2 * stream->peer_error < LEAST_TICK)
        return 0;
    return tick.step < 2 * stream->peer_error ? tick.step : 2 * stream->peer_error;
}

/* A larger sample reaches further into the error's tail than the calibration did. If that tail is
 * no heavier than an exponential one, its worst error grows with the logarithm of the size. */
static double worst_of(double packets, const struct calibration_figures *figures, nanos_t worst)
{
    if (worst == NANOS_UNDEFINED || figures->packets == COUNT_UNKNOWN)
        return INFINITY;
    return 2 * fmax(1, log(packets) / log(fmax(2, (double)figures->packets))) * fabs((double)worst);
}

struct stamp_error stamp_error_of(struct stream_direction of)
{
    const struct calibration_figures *figures =
        &of.stream->calibration.directions[of.direction].figures;
    bool two_clocks = of.stream->two_clocks && of.direction != DIRECTION_ROUND_TRIP;
    bool calibrated = stream_error(of.stream, of.direction) != NANOS_UNDEFINED;
    double tick = (double)reflector_tick(of.stream);
    struct stamp_error error = {.bounded =
                                    !two_clocks || of.result->clock_uncertainty != NANOS_UNDEFINED};

    if (calibrated)
        error.e = (double)figures->e;
    else if (two_clocks && error.bounded)
        error.e = (double)of.result->clock_uncertainty;
    /* One way, the reflector's Error Estimate is in e already. In a round trip its offset cancels,
     * but its tick does not. A calibration's median may itself be off by a tick. */
    error.e += two_clocks   ? fmax(0, tick - fmax(0, (double)of.stream->peer_error))
               : calibrated ? 2 * tick
                            : tick;
    error.most_high = error.most_low = error.mean_high = error.mean_low = error.e;
    if (!calibrated)
        return error;

    double packets = (double)stream_figures(of.stream, of.direction)->packets.timed;
    double taken = figures->packets == COUNT_UNKNOWN ? CALIBRATION_MIN_PACKETS
                                                     : fmax(1, (double)figures->packets);
    double random = fmax(-(double)figures->random_low, (double)figures->random_high);
    double bias = figures->mean_error == NANOS_UNDEFINED ? 0 : (double)figures->mean_error;

    error.tail = TAIL + 2 * sqrt(TAIL / taken);
    error.most_high += fmax(0, worst_of(packets, figures, figures->highest) - random);
    error.most_low += fmax(0, worst_of(packets, figures, figures->lowest) - random);
    error.mean_high += fmax(0, 2 * bias - random);
    error.mean_low += fmax(0, -2 * bias - random);
    return error;
}

double stamp_error_outliers(const struct stamp_error *error, double packets)
{
    double expected = error->tail * packets;

    return fmax(0, fmin(packets - 1, ceil(expected + 2 * sqrt(expected))));
}

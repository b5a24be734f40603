#include "port/timestamp/nic_clock.h"

#include <math.h>
#include <rte_common.h>
#include <stdlib.h>

#include "clock/host.h"

/* Counted in readings rather than time, so that a stalled host does not condemn a good clock. */
#define SPARE_READINGS 200
#define STILL_READINGS 10
/* No oscillator is this far off, so a clock that seems to be counts something else. */
#define UNIT_TOLERANCE 0.01

static int check_unit(const struct nic_clock *clock, enum profile_unit unit, struct error *err)
{
    double tick = clock_line_tick_nanos(clock_fit_line(&clock->fit));

    if (unit == PROFILE_UNIT_NS && fabs(tick - 1) > UNIT_TOLERANCE + clock->fit.rate_error)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "its clock should count nanoseconds, but ticks every %.3g ns", tick);
    return 0;
}

int nic_clock_start(struct nic_clock *clock, const struct nic_calls *calls, enum profile_unit unit,
                    struct error *err)
{
    unsigned still = 0;

    clock->calls = *calls;
    clock->polled = false;
    clock_fit_init(&clock->fit,
                   &(struct clock_fit_config){.settle = calls->settle, .resolution = calls->step});
    for (nanos_t left = 2 * calls->settle / MILLISECOND + SPARE_READINGS; !clock->fit.ready;
         left--) {
        struct clock_reading reading;

        if (!calls->read_clock(calls->nic, &reading))
            return error_set(err, STATUS_CANNOT_MEASURE, "its clock cannot be read");
        if (clock_fit_add(&clock->fit, reading) == CLOCK_STOPPED && ++still == STILL_READINGS)
            return error_set(err, STATUS_CANNOT_MEASURE, "its clock stands still");
        if (left == 0)
            return error_set(err, STATUS_CANNOT_MEASURE, "its clock keeps no steady rate");
        nanos_sleep(MILLISECOND);
        host_clock_poll();
    }
    if (check_unit(clock, unit, err))
        return -1;
    clock->worst_error = clock->fit.offset_error;
    clock->worst_rate_error = clock->fit.rate_error;
    clock->running = true;
    return 0;
}

void nic_clock_poll(struct nic_clock *clock)
{
    struct clock_reading reading;

    if (!clock->calls.read_clock(clock->calls.nic, &reading)) {
        clock->faults += clock->running;
        clock->running = false;
        return;
    }

    nanos_t off = clock_line_time(clock_fit_line(&clock->fit), reading.ticks) - reading.after;
    enum clock_event event = clock_fit_add(&clock->fit, reading);
    nanos_t error = clock->fit.offset_error;

    /* Stamps since the last poll were converted wrongly, by as much as the range check lets by. A
     * step before the first poll came from opening another port of the NIC, and harmed none. */
    if (event == CLOCK_STOPPED)
        error += NIC_STAMP_SLACK;
    else if (event == CLOCK_STEPPED && clock->polled)
        error += off < -NIC_STAMP_SLACK || off > NIC_STAMP_SLACK ? NIC_STAMP_SLACK : labs(off);
    clock->faults +=
        clock->running && (event == CLOCK_STOPPED || (event == CLOCK_STEPPED && clock->polled));
    clock->running = event != CLOCK_STOPPED;
    clock->polled = true;
    clock->worst_error = RTE_MAX(clock->worst_error, error);
    clock->worst_rate_error = fmax(clock->worst_rate_error, clock->fit.rate_error);
}

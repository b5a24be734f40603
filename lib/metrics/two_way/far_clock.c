#include "metrics/two_way/far_clock.h"

#include <math.h>
#include <stdlib.h>

#include "metrics/span.h"

/* Two crystals, each within 100 ppm, differ by at most one part in this many. */
#define DRIFT_DIVISOR 5000
/* The NTP form rounds each stamp by up to 1 ns. */
#define ROUNDING 2.0
/* A finer tick cannot be told from that rounding. */
#define LEAST_TICK 100.0
#define TICK_SAMPLES 8

static int compare_times(const void *a, const void *b)
{
    return (*(const nanos_t *)a > *(const nanos_t *)b) -
           (*(const nanos_t *)a < *(const nanos_t *)b);
}

/* Euclid's algorithm for steps that are each off by up to ROUNDING. Gives 0 below LEAST_TICK. */
static nanos_t common_divisor(const nanos_t *steps, unsigned count)
{
    double tick = 0, error = 0;

    for (unsigned i = 0; i < count; i++) {
        double step = (double)steps[i], step_error = ROUNDING;

        if (step <= ROUNDING)
            continue;
        while (tick > 0) {
            double times = round(step / tick);
            double rest = fabs(step - times * tick), rest_error = step_error + times * error;

            if (rest <= rest_error) {
                /* A long step that fits gives the tick more exactly, unless any would fit. */
                if (rest_error < tick / 4 && step_error / times < error) {
                    tick = step / times;
                    error = step_error / times;
                }
                step = tick;
                step_error = error;
                break;
            }
            step = tick;
            step_error = error;
            tick = rest;
            error = rest_error;
        }
        tick = step;
        error = step_error;
        if (tick < LEAST_TICK)
            return 0;
    }
    return (nanos_t)ceil(tick);
}

void far_clock_find_tick(struct far_clock *clock)
{
    nanos_t steps[2 * FAR_CLOCK_SAMPLES];
    unsigned count = 0, in_step = 0;
    bool stood_still = false, moved = false;

    for (unsigned i = 0; i < clock->count; i++) {
        const nanos_t *stamps = clock->stamps[i];

        steps[count++] = span_between(clock->stamps[0][0], stamps[0]);
        steps[count++] = span_between(clock->stamps[0][0], stamps[1]);
        if (steps[count - 1] == NANOS_UNDEFINED || steps[count - 2] == NANOS_UNDEFINED)
            return;
        stood_still |= stamps[0] == stamps[1];
        moved |= fabs((double)stamps[1] - (double)stamps[0]) > LEAST_TICK * 10;
        in_step += i > 0 && fabs((double)(steps[count - 2] - steps[count - 4]) -
                                 (double)(clock->sent[i] - clock->sent[i - 1])) <= ROUNDING;
    }
    if (count == 0)
        return;
    qsort(steps, count, sizeof(*steps), compare_times);
    for (unsigned i = 0; i + 1 < count; i++)
        steps[i] = steps[i + 1] - steps[i];
    qsort(steps, --count, sizeof(*steps), compare_times);
    clock->tick = (struct far_tick){
        .step = common_divisor(steps, count),
        .evidence = stood_still && moved              ? TICK_PROVEN
                    : 2 * in_step + 1 >= clock->count ? TICK_POSSIBLE
                                                      : TICK_LIKELY,
    };
    /* A clock that never moved has a tick that only its Error Estimate bounds. */
    if (clock->count == 1 && clock->stood_still && !moved)
        clock->tick = (struct far_tick){SPAN_LIMIT, TICK_POSSIBLE};
    else if (clock->stood_still && clock->tick.evidence == TICK_POSSIBLE)
        clock->tick.evidence = TICK_LIKELY;
}

void far_clock_sample(struct far_clock *clock, nanos_t sent, const struct arrival_event *reply)
{
    /* At a high rate, all the samples could fall within one tick. */
    if (clock->count > 0 && reply->reflector_rx == reply->reflector_tx &&
        reply->reflector_rx == clock->stamps[clock->count - 1][0]) {
        clock->stood_still = true;
        return;
    }
    clock->sent[clock->count] = sent;
    clock->stamps[clock->count][0] = reply->reflector_rx;
    clock->stamps[clock->count][1] = reply->reflector_tx;
    if (++clock->count == FAR_CLOCK_SAMPLES)
        far_clock_find_tick(clock);
}

static nanos_t drift_since(struct offset_bound bound, nanos_t now)
{
    return llabs(now - bound.time) / DRIFT_DIVISOR;
}

struct offset_range far_clock_bound(struct far_clock *clock, nanos_t sent,
                                    const struct arrival_event *reply)
{
    struct offset_bound least = {span_between(reply->time, reply->reflector_tx), reply->time};
    struct offset_bound most = {span_between(sent, reply->reflector_rx), reply->time};
    nanos_t old_least = clock->least.offset - drift_since(clock->least, reply->time);
    nanos_t old_most = clock->most.offset + drift_since(clock->most, reply->time);

    if (least.offset == NANOS_UNDEFINED || most.offset == NANOS_UNDEFINED)
        return (struct offset_range){NANOS_UNDEFINED, NANOS_UNDEFINED};

    /* Bounds that cross show that the far clock stepped, or is coarse. */
    bool afresh = !clock->bounded || least.offset > old_most || most.offset < old_least;
    /* A table makes up the times of an untimed packet. */
    if (!reply->untimed) {
        if (afresh || least.offset > old_least)
            clock->least = least;
        if (afresh || most.offset < old_most)
            clock->most = most;
        clock->bounded = true;
    }
    /* Until the tick is known, only our own clock bounds anything: each way took at most t4 - t1.
     */
    if (clock->count < TICK_SAMPLES || !clock->bounded)
        return (struct offset_range){span_between(reply->time, reply->reflector_rx),
                                     span_between(sent, reply->reflector_tx)};
    if (clock->count < FAR_CLOCK_SAMPLES)
        far_clock_find_tick(clock);

    nanos_t slack = clock->tick.evidence == TICK_POSSIBLE ? 0 : clock->tick.step;
    return (struct offset_range){
        time_plus(clock->least.offset - drift_since(clock->least, reply->time), -slack),
        time_plus(clock->most.offset + drift_since(clock->most, reply->time), slack),
    };
}

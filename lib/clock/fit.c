#include "clock/fit.h"

#include <math.h>
#include <string.h>

#define ONE ((int64_t)1 << CLOCK_LINE_SHIFT)
#define FEWEST_READINGS 3
/* What a line's fixed-point numbers can hold. */
#define LONGEST_TICK_NANOS 2e4
/* A difference from the best line is slewed away over this many intervals. */
#define SLEW_INTERVALS 5
/* A counter that shows one value for longer than this has stopped. */
#define STOPPED_AFTER MILLISECOND

/* A reading relative to an origin, where doubles keep every digit. */
struct point {
    double ticks;
    double nanos;
    double radius; /* the truth is within this of nanos */
};

/* nanos = offset + slope * ticks, from the same origin. */
struct estimate {
    double offset;
    double slope;
};

void clock_fit_init(struct clock_fit *fit, const struct clock_fit_config *config)
{
    memset(fit, 0, sizeof *fit);
    if (config)
        fit->config = *config;
    if (fit->config.settle == 0)
        fit->config.settle = 20 * MILLISECOND;
    if (fit->config.interval == 0)
        fit->config.interval = 100 * MILLISECOND;
    if (fit->config.wander == 0)
        fit->config.wander = 500e-6;
}

static nanos_t width(const struct clock_reading *reading)
{
    return reading->after - reading->before;
}

static struct point point_from(const struct clock_fit *fit, const struct clock_reading *reading,
                               const struct clock_reading *origin)
{
    double half = (double)width(reading) / 2;

    return (struct point){
        .ticks = (double)(int64_t)(reading->ticks - origin->ticks),
        .nanos = (double)(reading->before - origin->before) + half,
        .radius = half + (double)fit->config.resolution,
    };
}

/* Least squares, weighted so that a reading in which the reader stalled counts for nothing. */
static struct estimate regress(const struct point *points, unsigned count)
{
    double weights[CLOCK_FIT_WINDOW];
    double total = 0, ticks = 0, nanos = 0, variance = 0, covariance = 0;

    for (unsigned i = 0; i < count; i++) {
        weights[i] = 1 / ((points[i].radius + 1) * (points[i].radius + 1));
        total += weights[i];
        ticks += weights[i] * points[i].ticks;
        nanos += weights[i] * points[i].nanos;
    }
    ticks /= total;
    nanos /= total;
    for (unsigned i = 0; i < count; i++) {
        double lever = weights[i] * (points[i].ticks - ticks);

        variance += lever * (points[i].ticks - ticks);
        covariance += lever * (points[i].nanos - nanos);
    }
    double slope = variance > 0 ? covariance / variance : 0;

    return (struct estimate){.offset = nanos - slope * ticks, .slope = slope};
}

static double residual(struct estimate estimate, const struct point *point)
{
    return fabs(point->nanos - estimate.offset - estimate.slope * point->ticks);
}

/* The furthest that the truth can be from the estimate at a reading, which shows whole ticks. */
static double error_bound(struct estimate estimate, const struct point *point)
{
    return residual(estimate, point) + point->radius + estimate.slope;
}

/* False once the rate has changed within the window. */
static bool explains(struct estimate estimate, const struct point *points, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (residual(estimate, &points[i]) > 2 * (points[i].radius + estimate.slope) + 1)
            return false;
    return true;
}

/* The true line passes through every bracket, so each pair of them bounds its slope. */
static double rate_bound(struct estimate estimate, const struct point *points, unsigned count)
{
    double bound = 1;

    for (unsigned i = 0; i < count; i++)
        for (unsigned j = i + 1; j < count; j++) {
            double span = estimate.slope * (points[j].ticks - points[i].ticks);

            if (span > 0)
                bound = fmin(
                    bound,
                    (error_bound(estimate, &points[i]) + error_bound(estimate, &points[j])) / span);
        }
    return bound;
}

/* The bound at the origin. */
static double offset_bound(struct estimate estimate, const struct point *points, unsigned count,
                           double rate_error)
{
    double bound = INFINITY;

    for (unsigned i = 0; i < count; i++)
        bound = fmin(bound, error_bound(estimate, &points[i]) + rate_error * fabs(points[i].nanos));
    return bound;
}

/* Publishes the line that converts `ticks` to time + offset. */
static void publish(struct clock_fit *fit, uint64_t ticks, nanos_t time, double offset,
                    double slope)
{
    unsigned slot =
        (atomic_load_explicit(&fit->published, memory_order_relaxed) + 1) % CLOCK_FIT_SLOTS;
    /* With half a nanosecond added, truncation rounds to the nearest. */
    double whole = floor(offset + 0.5);

    fit->lines[slot] = (struct clock_line){
        .ticks = ticks,
        .time = time + (nanos_t)whole,
        .fraction = (int64_t)((offset + 0.5 - whole) * (double)ONE),
        .nanos_per_tick = llround(slope * (double)ONE),
        .ticks_per_nano = llround((double)ONE / slope),
    };
    atomic_store_explicit(&fit->published, slot, memory_order_release);
}

/* Where the published line stands at a reading's ticks, relative to its `before`. */
static double line_offset(const struct clock_fit *fit, const struct clock_reading *reading)
{
    const struct clock_line *line = clock_fit_line(fit);
    double ticks = (double)(int64_t)(reading->ticks - line->ticks);

    return (double)(line->time - reading->before) + ticks * clock_line_tick_nanos(line) +
           ((double)line->fraction / (double)ONE - 0.5);
}

static void forget_oldest(struct clock_fit *fit, unsigned count)
{
    fit->count -= count;
    memmove(fit->window, fit->window + count, fit->count * sizeof *fit->window);
}

static void refit(struct clock_fit *fit, const struct clock_reading *now)
{
    struct point all[CLOCK_FIT_WINDOW] = {0};
    const struct point *points = all;
    unsigned count = fit->count;

    for (unsigned i = 0; i < count; i++)
        all[i] = point_from(fit, &fit->window[i], now);
    struct estimate best = regress(points, count);

    while (count > FEWEST_READINGS && !explains(best, points, count))
        best = regress(++points, --count);
    forget_oldest(fit, fit->count - count);
    if (best.slope < 1 / LONGEST_TICK_NANOS || best.slope > LONGEST_TICK_NANOS)
        return;

    double interval = (double)fit->config.interval;
    double start = fit->ready ? line_offset(fit, now) : best.offset;
    double gap = best.offset - start;
    double slew =
        fmax(-fit->config.wander, fmin(fit->config.wander, gap / (SLEW_INTERVALS * interval)));
    double rate_error = rate_bound(best, points, count);

    publish(fit, now->ticks, now->before, start, best.slope * (1 + slew));
    fit->rate_error = rate_error + fabs(slew);
    fit->offset_error = (nanos_t)ceil(offset_bound(best, points, count, rate_error) + fabs(gap) +
                                      rate_error * 2 * interval);
    fit->ready = true;
}

static void restart_window(struct clock_fit *fit, const struct clock_reading *reading)
{
    fit->window[0] = *reading;
    fit->count = 1;
    fit->has_candidate = false;
    fit->kept_at = reading->after;
    fit->moved = *reading;
}

static bool stepped(const struct clock_fit *fit, const struct clock_reading *reading)
{
    struct point point = point_from(fit, reading, reading);
    double unseen = (double)(reading->after - clock_fit_line(fit)->time);
    double allowed = point.radius + (double)fit->offset_error +
                     (fit->rate_error + fit->config.wander) * fabs(unseen);

    return fabs(line_offset(fit, reading) - point.nanos) > allowed;
}

/* Keeps the rate and takes the new epoch. */
static void follow_step(struct clock_fit *fit, const struct clock_reading *reading)
{
    struct point point = point_from(fit, reading, reading);
    double slope = clock_line_tick_nanos(clock_fit_line(fit));

    /* A step right after a step is taken for a change of rate. */
    if (fit->count == 1 && !fit->has_candidate) {
        struct point last = point_from(fit, &fit->window[0], reading);
        double seen = last.ticks < 0 ? (last.nanos - point.nanos) / last.ticks : 0;

        if (seen > slope * 0.8 && seen < slope * 1.25 && seen < LONGEST_TICK_NANOS) {
            slope = seen;
            fit->rate_error = (last.radius + point.radius + slope) / (point.nanos - last.nanos);
        }
    }
    publish(fit, reading->ticks, reading->before, point.nanos, slope);
    fit->offset_error =
        (nanos_t)ceil(point.radius + slope + fit->rate_error * 2 * (double)fit->config.interval);
    restart_window(fit, reading);
}

/* Returns whether the window has gained a reading. A young window takes them closer together. */
static bool keep(struct clock_fit *fit, const struct clock_reading *reading)
{
    nanos_t spacing = (fit->kept_at - fit->window[0].before) / 4;

    if (spacing < fit->config.settle / 8)
        spacing = fit->config.settle / 8;
    if (spacing > fit->config.interval)
        spacing = fit->config.interval;
    if (!fit->has_candidate || width(reading) <= width(&fit->candidate))
        fit->candidate = *reading;
    fit->has_candidate = true;
    if (reading->after - fit->kept_at < spacing)
        return false;
    if (fit->count == CLOCK_FIT_WINDOW)
        forget_oldest(fit, 1);
    fit->window[fit->count++] = fit->candidate;
    fit->has_candidate = false;
    fit->kept_at = reading->after;
    return true;
}

enum clock_event clock_fit_add(struct clock_fit *fit, struct clock_reading reading)
{
    if (fit->count == 0 || (!fit->ready && (int64_t)(reading.ticks - fit->moved.ticks) < 0)) {
        restart_window(fit, &reading);
        return CLOCK_SETTLING;
    }
    if (reading.ticks == fit->moved.ticks) {
        if (reading.before - fit->moved.after > STOPPED_AFTER + fit->config.resolution)
            return CLOCK_STOPPED;
        return fit->ready ? CLOCK_TRACKING : CLOCK_SETTLING;
    }
    fit->moved = reading;
    if (fit->ready && stepped(fit, &reading)) {
        follow_step(fit, &reading);
        return CLOCK_STEPPED;
    }
    if (keep(fit, &reading) && fit->count >= FEWEST_READINGS &&
        reading.after - fit->window[0].before >= fit->config.settle)
        refit(fit, &reading);
    return fit->ready ? CLOCK_TRACKING : CLOCK_SETTLING;
}

/* Relates a counter (the TSC, a NIC's clock; any frequency, any epoch) to the timeline.
 *
 * One thread feeds it readings. Any thread converts with the latest line, and never waits. Each
 * line starts where the last one stood, so converted time slews and does not jump. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"

#define CLOCK_FIT_WINDOW 32
/* A reader would have to stall for this many refits to see its slot being reused. */
#define CLOCK_FIT_SLOTS 64
/* Fraction bits of a line. They allow counters from 100 kHz up. */
#define CLOCK_LINE_SHIFT 48

/* The counter showed ticks at some instant from before to after. */
struct clock_reading {
    nanos_t before;
    uint64_t ticks;
    nanos_t after;
};

/* A counter value t converts to time + (fraction + (t - ticks) * nanos_per_tick) / 2^SHIFT. */
struct clock_line {
    uint64_t ticks;
    nanos_t time;
    int64_t fraction;
    int64_t nanos_per_tick;
    int64_t ticks_per_nano;
};

/* Zero takes the default. */
struct clock_fit_config {
    nanos_t settle;     /* readings must span this before the first line; 20 ms */
    nanos_t interval;   /* the narrowest reading of each such span is kept; 100 ms */
    nanos_t resolution; /* of a counter that moves in steps of many ticks */
    double wander;      /* a faster change of rate, as a fraction, is taken for a step; 500 ppm */
};

enum clock_event {
    CLOCK_SETTLING, /* no line yet */
    CLOCK_TRACKING,
    CLOCK_STOPPED, /* the line is useless until the counter moves again */
    CLOCK_STEPPED, /* the line now follows the new epoch: it misconverts ticks from before */
};

struct clock_fit {
    _Atomic unsigned published;
    struct clock_line lines[CLOCK_FIT_SLOTS];

    /* For the feeding thread, once ready. The bounds hold until the next reading is due, for a
     * counter whose rate stays as it was over the window. */
    bool ready;
    nanos_t offset_error; /* bounds a converted time against the timeline */
    double rate_error;    /* bounds a converted span, as a fraction of it */

    /* Private. */
    struct clock_fit_config config;
    struct clock_reading window[CLOCK_FIT_WINDOW]; /* oldest first */
    unsigned count;
    struct clock_reading candidate; /* the narrowest since kept_at */
    bool has_candidate;
    nanos_t kept_at;
    struct clock_reading moved; /* the last reading in which the counter had changed */
};

/* config may be NULL. */
void clock_fit_init(struct clock_fit *fit, const struct clock_fit_config *config);

/* Takes readings in order of time, as often as they come. */
enum clock_event clock_fit_add(struct clock_fit *fit, struct clock_reading reading);

/* Once ready. Use the line at once, as for one burst; do not keep the pointer. */
static inline const struct clock_line *clock_fit_line(const struct clock_fit *fit)
{
    /* Pairs with the release in publish(). */
    return &fit->lines[atomic_load_explicit(&fit->published, memory_order_acquire)];
}

static inline nanos_t clock_line_time(const struct clock_line *line, uint64_t ticks)
{
    __int128 scaled = (__int128)(int64_t)(ticks - line->ticks) * line->nanos_per_tick;

    /* Unsigned, so that a wild stamp wraps for the caller's range check to reject. */
    return (nanos_t)((uint64_t)line->time +
                     (uint64_t)((scaled + line->fraction) >> CLOCK_LINE_SHIFT));
}

/* The nearest tick. */
static inline uint64_t clock_line_ticks(const struct clock_line *line, nanos_t time)
{
    const int64_t half = (int64_t)1 << (CLOCK_LINE_SHIFT - 1);
    __int128 scaled = (__int128)(time - line->time) * line->ticks_per_nano;

    scaled += ((__int128)(half - line->fraction) * line->ticks_per_nano) >> CLOCK_LINE_SHIFT;
    return line->ticks + (uint64_t)((scaled + half) >> CLOCK_LINE_SHIFT);
}

static inline double clock_line_tick_nanos(const struct clock_line *line)
{
    return (double)line->nanos_per_tick / (double)((int64_t)1 << CLOCK_LINE_SHIFT);
}

/* What the replies themselves show of a reflector's clock, whatever it claims.
 *
 * No packet arrives before it leaves. So with the far clock ahead by an offset,
 *
 *   t3 - t4 <= offset <= t2 - t1
 *
 * for every reply, which bounds each true one-way delay to within the least round trip. */
#pragma once

#include <stdbool.h>

#include "metrics/summary.h"

#define FAR_CLOCK_SAMPLES 64

/* A bound on the offset as it stood at a time. It loosens with age, as the clocks may drift. */
struct offset_bound {
    nanos_t offset;
    nanos_t time;
};

struct far_clock {
    bool bounded;
    struct offset_bound least;
    struct offset_bound most;

    /* Of the first replies, to find the tick. */
    unsigned count;
    nanos_t sent[FAR_CLOCK_SAMPLES];
    nanos_t stamps[FAR_CLOCK_SAMPLES][2];
    bool stood_still; /* from one reply to the next */
    struct far_tick tick;
};

struct offset_range {
    nanos_t least;
    nanos_t most;
};

/* Each takes a reply with both of the reflector's stamps, to a request that left at `sent`. The
 * first FAR_CLOCK_SAMPLES replies go to far_clock_sample(); any may go to far_clock_bound(). */
void far_clock_sample(struct far_clock *clock, nanos_t sent, const struct arrival_event *reply);
struct offset_range far_clock_bound(struct far_clock *clock, nanos_t sent,
                                    const struct arrival_event *reply);

/* Works out clock->tick from the samples so far. */
void far_clock_find_tick(struct far_clock *clock);

/* Puts stamps that the kernel took from the system clock on the timeline.
 *
 * A stamp is read some time after it was taken, and the system clock may have stepped between. */
#pragma once

#include "base/nanos.h"

/* One thread's knowledge of the system clock's latest step. */
struct realtime_view {
    nanos_t step;     /* the system clock less the timeline */
    nanos_t seen_at;  /* when that was last confirmed */
    nanos_t old_step; /* its value before */
    nanos_t earliest; /* the step came between earliest and latest */
    nanos_t latest;
};

void realtime_view_init(struct realtime_view *view, nanos_t step, nanos_t now);

/* Call it with host_clock_step() after reading stamps and before converting them. */
void realtime_view_update(struct realtime_view *view, nanos_t step, nanos_t now);

/* Converts a stamp that was taken between two instants of the timeline. NANOS_UNDEFINED if it
 * cannot have been, or if it may lie on either side of a step. */
nanos_t realtime_view_convert(const struct realtime_view *view, nanos_t stamp, nanos_t from,
                              nanos_t to);

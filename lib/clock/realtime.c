#include "clock/realtime.h"

#include <stdbool.h>

/* Covers the time between a caller's reading of the step and of the present, and the latter's
 * error. */
#define MARGIN (100 * MICROSECOND)

void realtime_view_init(struct realtime_view *view, nanos_t step, nanos_t now)
{
    *view = (struct realtime_view){.step = step, .seen_at = now, .old_step = step};
}

void realtime_view_update(struct realtime_view *view, nanos_t step, nanos_t now)
{
    if (step != view->step) {
        view->old_step = view->step;
        view->step = step;
        view->earliest = view->seen_at - MARGIN;
        view->latest = now + MARGIN;
    }
    view->seen_at = now;
}

nanos_t realtime_view_convert(const struct realtime_view *view, nanos_t stamp, nanos_t from,
                              nanos_t to)
{
    nanos_t if_after = stamp - view->step;
    nanos_t if_before = stamp - view->old_step;
    bool after = if_after >= from && if_after <= to && if_after >= view->earliest;
    bool before = if_before >= from && if_before <= to && if_before <= view->latest;

    if (after == before)
        return NANOS_UNDEFINED;
    return after ? if_after : if_before;
}

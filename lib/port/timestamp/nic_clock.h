/* A NIC's clock, fitted to the timeline. Real and simulated NICs differ only in their calls. */
#pragma once

#include "base/error.h"
#include "clock/fit.h"
#include "port/profile.h"

/* How far before its queue was last seen empty a frame's stamp may lie. */
#define NIC_STAMP_SLACK (10 * MILLISECOND)

struct nic_calls {
    bool (*read_clock)(void *nic, struct clock_reading *reading);
    /* The latest Tx stamp, which may be an old one. */
    bool (*read_latch)(void *nic, uint64_t *ticks);
    void *nic;
    nanos_t settle; /* how long to watch the clock before it is used */
    nanos_t step;   /* of a clock that moves many ticks at a time; else 0 */
};

struct nic_clock {
    struct nic_calls calls;
    struct clock_fit fit;
    _Atomic bool running;

    /* For the control lcore. */
    bool polled;
    uint64_t faults; /* steps and stops */
    nanos_t worst_error;
    double worst_rate_error;
};

/* Watches the clock until it can be converted. The error says in a few words why it cannot. */
int nic_clock_start(struct nic_clock *clock, const struct nic_calls *calls, enum profile_unit unit,
                    struct error *err);

void nic_clock_poll(struct nic_clock *clock);

/* The line to convert with, or NULL while the clock stands still or cannot be read. Any thread. */
static inline const struct clock_line *nic_clock_line(const struct nic_clock *clock)
{
    return atomic_load_explicit(&clock->running, memory_order_relaxed) ? clock_fit_line(&clock->fit)
                                                                       : NULL;
}

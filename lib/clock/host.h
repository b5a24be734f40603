/* The timeline: the one time scale of every stamp in this process.
 *
 * It is UTC as the system clock had it at the start, and runs at the system clock's disciplined
 * rate, but never steps: CLOCK_MONOTONIC plus a constant. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "base/nanos.h"
#include "clock/fit.h"

/* Private, but for the inline functions below. */
struct host_clock {
    bool uses_tsc;
    struct clock_fit fit;
};
extern struct host_clock host_clock;

/* Makes the first fit of the CPU's cycle counter to the timeline. Later calls do nothing. */
int host_clock_start(struct error *err);

/* Starts the timeline anew from the system clock, so that it jumps by host_clock_step(). No other
 * thread may be using it, and no port be open. */
int host_clock_restart(struct error *err);

/* Refits. One thread calls it, every 100 ms or oftener. */
void host_clock_poll(void);

/* The present on the timeline as the kernel has it: slower than host_now(), but with no error of
 * a fit. Any thread. */
nanos_t host_kernel_now(void);

/* The present on the timeline, from the cycle counter. Any thread; never waits for another. */
static inline nanos_t host_now(void)
{
#ifdef __x86_64__
    if (__builtin_expect(host_clock.uses_tsc, 1))
        return clock_line_time(clock_fit_line(&host_clock.fit), __builtin_ia32_rdtsc());
#endif
    return host_kernel_now();
}

/* The system clock less the timeline, exactly and at this moment: zero until the system clock
 * steps. Any thread. It costs three reads of a coarse clock and no system call. */
nanos_t host_clock_step(void);

/* A bound on the error of host_now() against the timeline. Any thread. */
nanos_t host_clock_error(void);

/* A bound on the error of a span between two calls of host_now(), as a fraction of the span. */
double host_clock_rate_error(void);

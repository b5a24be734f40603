/* The timeline: the one time scale of every stamp in this process.
 *
 * It is UTC as the system clock had it at the start, and runs at the system clock's disciplined
 * rate, but never steps: CLOCK_MONOTONIC plus a constant. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "base/nanos.h"

/* Makes the first fit of the CPU's cycle counter to the timeline. Later calls do nothing. */
int host_clock_start(struct error *err);

/* Refits, and notices steps of the system clock. One thread calls it, every 100 ms or oftener. */
void host_clock_poll(void);

/* The present on the timeline, from the cycle counter. Any thread; never waits for another. */
nanos_t host_now(void);

/* The system clock less the timeline: zero until the system clock steps. Any thread. */
nanos_t host_clock_step(void);

/* A bound on the error of host_now() against the timeline. */
nanos_t host_clock_error(void);

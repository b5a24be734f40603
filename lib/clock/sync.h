/* How well the system clock follows UTC: Esynch of RFC 7679 3.7.1.
 *
 * This is about the system clock. After a step, the timeline is host_clock_step() behind it. */
#pragma once

#include <stdbool.h>

#include "base/nanos.h"

/* What is not known is NANOS_UNDEFINED. */
struct clock_sync {
    bool synchronized;    /* then uncertainty is known; false also where nothing says so */
    const char *source;   /* "user", "linuxptp", "ntp" (the kernel's state), or NULL */
    nanos_t offset;       /* an estimate of the system clock less UTC */
    nanos_t uncertainty;  /* a bound on the size of that difference */
    nanos_t tai_less_utc; /* whole seconds */
};

/* user_error is --clock-error, or NANOS_UNDEFINED. It changes nothing. It takes microseconds,
 * but 0.1 s where a ptp4l runs that has no master, so keep it off the fast path.
 *
 * ptp4l is sought at IPPMETER_PTP_SOCKET from the environment (nowhere if that is empty), or else
 * at /var/run/ptp4l; where that is closed to us, with "ro" added. The host clock must have been
 * started. */
struct clock_sync clock_sync_query(nanos_t user_error);

/* Whether a ptp4l has its socket there, in whatever state it is. */
bool clock_sync_has_ptp4l(void);

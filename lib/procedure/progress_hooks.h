/* How a procedure shows its progress, and is told to stop. */
#pragma once

#include "base/interrupt.h"
#include "engine/stats/stats.h"

struct progress {
    const char *step;                   /* what a procedure of several trials is at, or NULL */
    const struct settings *settings;    /* of this trial */
    const struct trial_progress *trial; /* NULL while it is being prepared */
    nanos_t elapsed;                    /* since this trial's T0; negative before */
    nanos_t left;                       /* of sending in the whole procedure, or NANOS_UNDEFINED */
};

struct daemon_hooks;

struct progress_hooks {
    /* Optional. Called on the control lcore about every millisecond; false stops the procedure. */
    bool (*see)(void *arg, const struct progress *progress);
    void *arg;
    const struct daemon_hooks *daemon_hooks; /* or NULL */

    /* A procedure of several trials sets these before each. */
    const char *step;
    bool in_series; /* a trial of Y.1564 or RFC 2544, which is held to stall_tolerance */
    nanos_t later;  /* about how long its further trials will take */
    /* Optional: may set on_singleton for a stream's meter. */
    void (*prepare)(void *preparer, unsigned stream, struct meter_config *config);
    void *preparer;

    bool stopped; /* by `see` or by a signal; it stays set */
};

/* Returns whether to go on. */
static inline bool progress_show(struct progress_hooks *hooks, struct progress progress)
{
    progress.step = hooks->step;
    if (progress.left != NANOS_UNDEFINED)
        progress.left += hooks->later;
    if ((hooks->see && !hooks->see(hooks->arg, &progress)) || interrupt_requested())
        hooks->stopped = true;
    return !hooks->stopped;
}

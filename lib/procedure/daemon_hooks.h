/* What a daemon needs of a procedure beyond watching it. Every call is on the control lcore. */
#pragma once

#include <jansson.h>

#include "settings/settings.h"

/* A sample that is about to begin: one entry of a result's `streams`. */
struct opening {
    unsigned round;        /* from 0; only an endless run has more */
    const json_t *context; /* a result's, with this entry as its only stream */
    const struct meter_config *config;
    struct meter *meter; /* the stats lcore's from now on, but meter_watch() may be called here */
};

struct daemon_hooks {
    void *arg;

    /* Before each trial, and before it sends anything at all. -1 refuses it. */
    int (*admit)(void *arg, const struct settings *trial, struct error *err);
    void (*open)(void *arg, const struct opening *opening);

    /* The rest are for a plain measurement, and are otherwise NULL. */

    /* The run's settings with a change, or NULL. They must last until changed() has the outcome: a
     * refusal, or NULL. */
    const struct settings *(*change)(void *arg);
    void (*changed)(void *arg, const struct error *refusal);

    /* If set, each duration is a round that the next follows without a pause, until the hooks
     * stop the run. The last round's result is the procedure's; the others come here, in order. */
    void (*round_ended)(void *arg, const json_t *result);
};

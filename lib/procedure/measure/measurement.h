/* One trial of a set of streams, from settings to result. Every procedure is made of these. */
#pragma once

#include "procedure/measure/round.h"
#include "procedure/measure/stream_setup.h"
#include "result/calibration/calibration_file.h"

struct measurement {
    struct tester *tester;
    const struct settings *settings;
    struct stream_setup setups[SETTINGS_MAX_STREAMS];
    unsigned setup_count;
    struct session_setup *session_setup;
    struct path_watch *path_watch;
    struct trial trial;
    struct subflows *spread; /* NULL unless a stream is spread: see spread.h */
    struct calibration_file *calibration;
    struct warnings warnings;          /* those that hold for every round */
    unsigned claims[ENGINE_MAX_PORTS]; /* how many addresses each port had before */
    bool in_series;                    /* it is a trial of Y.1564 or RFC 2544 */

    /* Each stream's parts that have not closed, as a list. */
    struct stream_part *oldest[SETTINGS_MAX_STREAMS];
    struct stream_part *newest[SETTINGS_MAX_STREAMS];
    struct round rounds[ROUNDS_MAX_OPEN];
    unsigned rounds_begun;
    unsigned rounds_delivered;

    /* For reconfigure.h. */
    bool changed;             /* a flow has been replaced */
    struct settings in_force; /* from then on, with streams of its own */
    nanos_t last_change;
    bool failed;
    struct error failure;

    nanos_t t0;
    nanos_t tf;     /* of a counted run, a guess or NANOS_UNDEFINED */
    nanos_t halted; /* NANOS_NEVER unless it was stopped while sending */
    bool complete;
    bool disowned; /* a TWAMP server gave up its sessions in mid-run */
};

/* Runs a trial to its end, or until the hooks stop it, and concludes its result. If the singleton
 * file or a TWAMP server failed, the result says so in `failure` and among its warnings. */
struct trial_result *measure(struct tester *tester, const struct settings *settings,
                             struct progress_hooks *hooks, struct error *err);

/* Gives the daemon the result of the oldest open round, whose parts have all closed. */
int measurement_deliver_round(struct measurement *measurement, const struct daemon_hooks *hooks,
                              struct error *err);

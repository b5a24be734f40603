/* One trial of a set of streams, from settings to result. Every procedure is made of these. */
#pragma once

#include "procedure/measure/stream_setup.h"
#include "result/calibration/calibration_file.h"

/* What the tester itself counted, over all its ports and workers. */
struct tester_counts {
    struct port_counters port;
    uint64_t engine[COUNTER_COUNT];
    uint64_t waits[WAIT_BINS];
};

struct measurement {
    struct tester *tester;
    const struct settings *settings;
    struct stream_setup setups[SETTINGS_MAX_STREAMS];
    unsigned setup_count;
    struct meter_config configs[SETTINGS_MAX_STREAMS];
    struct session_setup *session_setup;
    struct trial trial;
    struct reconfigure *reconfigure; /* NULL unless a stream has been replaced: see reconfigure.h */
    struct subflows *spread;         /* NULL unless a stream is: see spread.h */
    struct calibration_file *calibration;
    struct warnings warnings;
    unsigned claims[ENGINE_MAX_PORTS]; /* how many addresses each port had before */

    nanos_t t0;
    nanos_t tf;     /* of a counted run, a guess or NANOS_UNDEFINED until it has ended */
    nanos_t halted; /* NANOS_NEVER unless it was stopped while sending */
    bool ended;
    bool complete;
    bool disowned; /* a TWAMP server gave up its sessions in mid-run */
    struct tester_counts before;
    struct tester_counts counted; /* once it has ended */
};

/* Runs a trial to its end, or until the watcher stops it, and finishes its meters. */
struct measurement *measurement_run(struct tester *tester, const struct settings *settings,
                                    struct progress_hooks *hooks, struct error *err);

/* The result document. Call it once. If the singleton file or a TWAMP server failed, the result
 * says so in `failure` and among its warnings. */
json_t *measurement_result(struct measurement *measurement, struct error *err);

void measurement_free(struct measurement *measurement);

/* The three in one, and the verdict. */
json_t *measure(struct tester *tester, const struct settings *settings,
                struct progress_hooks *hooks, struct error *err);

/* Settings for one trial of a procedure: base with changes, which are keyed like flags and are
 * consumed. It stores no singletons. Free it with settings_free(). */
int measurement_vary(const struct settings *base, json_t *changes, struct settings *varied,
                     struct error *err);

struct tester_counts tester_counts_now(const struct tester *tester);
struct tester_counts tester_counts_since(const struct tester *tester,
                                         const struct tester_counts *before);

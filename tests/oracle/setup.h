/* What a scenario's command lines ask for, as far as the truth and the oracle's rules need it. */
#pragma once

#include "port/sim/options.h"
#include "scenario.h"
#include "truth.h"

enum figure { FIGURE_DELAY, FIGURE_PDV, FIGURE_LOSS, FIGURE_AVAILABILITY, FIGURE_COUNT };

/* As a check's "metric" names them. */
extern const char *const figure_names[FIGURE_COUNT];

struct limit {
    double value; /* in nanoseconds or percent; NAN for none */
    char statistic[16];
};

struct setup {
    const char *source; /* the command, or the form of the singletons that it analyzes */
    struct sim_options sim;
    bool has_reflector;
    bool has_loopback;
    bool declared_stateful;
    bool calibrated;
    bool interrupted;
    bool from_table;
    bool with_confidence; /* its ranges take in the sampling error too */
    nanos_t tmax;
    nanos_t tmax_of_run;
    nanos_t trial_duration;
    double most_pps;
    bool judged[WAY_COUNT];
    struct limit limits[FIGURE_COUNT];
};

/* Of the scenario's test, or of its analysis. */
int setup_read(struct setup *setup, const struct scenario *scenario, bool analysis,
               struct error *err);

/* The most that the tester's stamps can put a round trip off. */
nanos_t setup_stamp_error(const struct setup *setup);

/* Whether the tester drops packets or misses their stamps. */
bool setup_tester_is_faulty(const struct setup *setup);

/* One run of `observe`: packets go to the observer, and finished connections to a spool file. */
#pragma once

#include "command.h"
#include "passive/decoder.h"
#include "passive/observer.h"
#include "passive/spool.h"

struct observe_run {
    const struct settings *settings;
    struct filter *filter; /* or NULL */
    struct observer *observer;
    struct spool spool;

    /* Filled in from the capture or the ports. Unknown times stay NANOS_UNDEFINED. */
    const char *capture; /* NULL for a port */
    const char *stamps;
    nanos_t resolution;
    nanos_t longest_stall; /* of the lcore that took software stamps */
    nanos_t t0;
    nanos_t tf;
    bool complete;
    bool simulated;
    bool knows_drops;
    uint64_t rx_dropped;   /* by the port, or by the program that made the capture */
    uint64_t ring_dropped; /* because the observer fell behind */
    struct decoder_counters decoded;
    struct warnings warnings;

    /* Once the observer has finished. */
    struct observer_counters totals;
    json_t *summary;
};

/* `run` with a passive entry of the registry: src and dst become the filter. */
int observe_for_run(struct invocation *invocation, struct error *err);

/* Observes the ports in the settings until the duration is over, or an interrupt. */
int observe_live(struct observe_run *run, bool verbose, struct error *err);

/* The result without its connections. */
json_t *observe_summary(struct observe_run *run);
json_t *connection_json(const struct observation *observation);

/* "dscp", "no_timestamps" and so on, for one bit of enum disqualifier. */
const char *disqualifier_name(unsigned bit);

/* As command_emit(), but with no more than one connection in memory at a time. */
int observe_emit(const struct observe_run *run, struct invocation *invocation, struct error *err);

/* What the control lcore publishes for the API, Prometheus and DPDK's telemetry. They read only
 * this, so that nothing a client asks for touches a worker's memory. */
#pragma once

#include <jansson.h>
#include <pthread.h>

#include "control/run/run.h"
#include "metrics/summary.h"

/* A series is a stream name and a direction. Beyond this many, the least recently updated goes. */
#define MONITOR_MAX_SERIES 1024

#define MONITOR_BUCKETS 26

/* The upper bounds of the delay histogram: 0, then 100 ns to 10 s in steps of 1, 2 and 5. */
extern const nanos_t monitor_bounds[MONITOR_BUCKETS];

/* Over completed intervals. */
struct series_counts {
    uint64_t sent;
    uint64_t received;
    uint64_t lost;
    uint64_t duplicates;
    uint64_t reordered;
    uint64_t untimed;
    uint64_t undecided;
    uint64_t unattributed;
    uint64_t timed;
    uint64_t up_to[MONITOR_BUCKETS]; /* packets with delay <= monitor_bounds[i] */
    double delay_sum;                /* in nanoseconds */
};

struct monitor_series {
    char stream[64];
    enum direction direction;
    struct series_counts counts; /* since the daemon started */
    uint64_t last_update;        /* the value of monitor.updates then */

    /* Of the last interval, while the stream runs; else NANOS_UNDEFINED. */
    nanos_t min;
    nanos_t mean;
    nanos_t max;
    nanos_t e;
};

/* Begins as all zeros, with its lock initialised. Its owner releases the last snapshot. */
struct monitor {
    pthread_mutex_t lock;
    json_t *snapshot;
    /* Runs and rounds that have ended, by state and by verdict. */
    _Atomic uint64_t ended[RUN_STATE_COUNT];
    _Atomic uint64_t verdicts[OUTCOME_FAIL + 1];
    _Atomic uint64_t simulated_verdicts[OUTCOME_FAIL + 1];
    struct monitor_series series[MONITOR_MAX_SERIES];
    unsigned series_count;
    uint64_t updates;
};

/* Consumes snapshot: an object with ports, clock, tester, reflector and progress. */
void monitor_publish(struct monitor *monitor, json_t *snapshot);

/* Adds an interval's counts to its series, and replaces the series' min, mean, max and e. */
void monitor_add(struct monitor *monitor, const struct monitor_series *interval);

/* Call it when a run ends: min, mean, max and e of every series become undefined. */
void monitor_clear_gauges(struct monitor *monitor);

/* A new reference to the latest snapshot, which nobody alters. */
json_t *monitor_snapshot(struct monitor *monitor);

/* A copy, to be freed. */
struct monitor_series *monitor_series(struct monitor *monitor, unsigned *count);

/* The counters of a series, in the order in which they are shown. */
#define SERIES_COUNTERS(X)                                                                         \
    X(sent, "Packets sent and accounted for.")                                                     \
    X(received, "Packets that arrived within Tmax.")                                               \
    X(lost, "Packets that did not.")                                                               \
    X(duplicates, "Extra copies of packets (RFC 5560).")                                           \
    X(reordered, "Packets that arrived out of order (RFC 4737).")                                  \
    X(untimed, "Received packets that are in no delay figure.")                                    \
    X(undecided, "Packets outside sent whose run ended before their Tmax.")                        \
    X(unattributed, "Packets outside sent that were lost in this direction or the other.")

/* What a result says of a measurement besides its figures (RFC 7679 3.8). */
#pragma once

#include "procedure/measure/measurement.h"

#define PORT_COUNTERS(X)                                                                           \
    X(rx_dropped)                                                                                  \
    X(rx_errors)                                                                                   \
    X(tx_dropped)                                                                                  \
    X(rx_stamps_missing)                                                                           \
    X(rx_stamps_rejected)                                                                          \
    X(tx_stamps_missing)                                                                           \
    X(tx_stamps_rejected)                                                                          \
    X(schedule_missed)                                                                             \
    X(clock_faults)

/* A context as result/result.h means it. Before the run it holds what is known by then. NULL when
 * memory is short. */
json_t *context_of(const struct measurement *measurement);

/* The port's counters, and the engine's up to `end`. */
json_t *context_counters(const struct tester_counts *counts, enum counter end);

/* What the host knows of its system clock. */
json_t *context_system_clock(const struct tester *tester);

/* Packets that were due but never left. */
uint64_t context_not_sent(const struct measurement *measurement, const struct flow *flow);

/* NAN if too few packets were sent to tell. */
double context_achieved_pps(const struct measurement *measurement, const struct flow *flow);

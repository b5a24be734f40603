/* The clock-related terms of the error budget (RFC 7679 3.7.1, RFC 2681 2.7.1). */
#pragma once

#include "procedure/measure/measurement.h"

/* Each is a bound, and they add up. */
struct clock_budget {
    nanos_t tx_resolution; /* Rsource */
    nanos_t rx_resolution; /* Rdest */
    nanos_t fit;  /* between this host's stamp clocks, where the two stamps use different ones */
    nanos_t rate; /* the stamp clock's rate error over a long delay */
    nanos_t sync; /* Esynch between two hosts, or NANOS_UNDEFINED if nothing bounds it */
};

/* For a measurement that has ended. */
struct clock_budget uncertainty_budget(const struct measurement *measurement,
                                       const struct flow *flow, enum direction direction);

/* NANOS_UNDEFINED if a term is. */
nanos_t uncertainty_total(const struct clock_budget *budget);

/* How far the clocks at the two ends of any one-way delay may differ, or NANOS_UNDEFINED. */
nanos_t uncertainty_between_clocks(const struct measurement *measurement);

/* Whether a one-way delay is more negative than the error that both hosts claim, which proves one
 * of the claims wrong. */
bool uncertainty_is_disproved(const struct measurement *measurement, const struct flow *flow);

/* The clock-related terms of the error budget (RFC 7679 3.7.1, RFC 2681 2.7.1). */
#pragma once

#include "procedure/measure/measurement.h"

/* For a part that has ended. */
struct clock_budget uncertainty_budget(const struct stream_part *part, enum direction direction);

/* NANOS_UNDEFINED if a term is. */
nanos_t uncertainty_total(const struct clock_budget *budget);

/* Raises the round's bound on how far the clocks at the two ends of a one-way delay may differ. */
void uncertainty_add_to_round(const struct stream_part *part);

/* Whether a one-way delay is more negative than the error that both hosts claim, which proves one
 * of the claims wrong. */
bool uncertainty_is_disproved(const struct stream_part *part);

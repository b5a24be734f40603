/* What a result says of a measurement besides its figures (RFC 7679 3.8). */
#pragma once

#include "procedure/measure/measurement.h"

/* A result without streams. Until the round has ended, it holds what is known by then. */
struct trial_result *context_of_round(const struct round *round, bool ended, struct error *err);

/* The same for one stream. own_times gives it its own t0, tf and settings. NULL when memory is
 * short. */
struct stream_result *context_of_part(const struct stream_part *part, bool own_times);

/* The port's counters, and the engine's up to `end`. */
json_t *context_counters(const struct tester_counts *counts, enum counter end);

/* What the host knows of its system clock. */
json_t *context_system_clock(const struct tester *tester);

/* Packets that were due but never left. */
uint64_t context_not_sent(const struct measurement *measurement, const struct flow *flow);

/* Warns of whatever, in the tester or on the path, bears on how far a result can be trusted. */
#pragma once

#include "procedure/measure/measurement.h"

/* For the flows that are about to send. */
void run_warnings_of_load(const struct measurement *measurement, struct warnings *warnings);

/* For a part that has ended. */
void run_warnings_of_part(const struct stream_part *part, const struct stream_result *stream,
                          struct warnings *warnings);

/* Adds what the tester saw of itself to a result that has its streams. */
void run_warnings_of_round(const struct round *round, struct trial_result *result);

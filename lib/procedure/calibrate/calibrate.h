/* Measures the instrument's own error over a known link (RFC 7679 3.7.3, RFC 2681 2.7.4). */
#pragma once

#include "procedure/measure/measurement.h"

/* Gives each stream of a measurement's result the error figures that its delays show. */
void calibrate_result(const struct measurement *measurement, struct trial_result *result);

/* Calibrates, and then again over frame sizes and loads, up to the rate at which the tester drops.
 */
struct trial_result *calibrate_sweep(struct tester *tester, const struct settings *settings,
                                     struct progress_hooks *hooks, struct error *err);

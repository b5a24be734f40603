/* Replaces the flows of a running trial, for a change of settings or for the next round of an
 * endless run. A sample has fixed parameters, so each replacement begins a new part: see round.h.
 */
#pragma once

#include "procedure/measure/measurement.h"

/* Call it often while the trial runs. Each round moves measurement->tf on. */
void reconfigure_poll(struct measurement *measurement, struct progress_hooks *hooks);

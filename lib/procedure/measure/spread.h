/* Spreads a stream over several lcores, as subflows.
 *
 * A subflow has its own UDP source port and sequence numbers, leaves by one queue, and is hashed by
 * the NIC to one queue. So no race between lcores can look like loss or reordering. The first
 * subflow is the stream's own flow, and at the end it is given the sum of them all. */
#pragma once

#include "procedure/measure/measurement.h"

/* Once the streams' flows have their meters, and before the trial begins. */
int spread_begin(struct measurement *measurement, struct error *err);

/* Once the engine has let go of the trial. It finishes the meters of the streams that are spread.
 */
int spread_finish(struct measurement *measurement, struct error *err);

void spread_free(struct measurement *measurement);

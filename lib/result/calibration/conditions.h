/* Compares the conditions of a calibration (`then`) with those of a measurement (`now`). It holds
 * for the ports, stamp sources, frame size and load that it was taken with. */
#pragma once

#include "result/trial_result.h"

/* A worker that is away from its queue for longer has stalled. */
#define LONGEST_TURN (20 * MICROSECOND)

/* How far a frame size is from the stream's mean, in octaves; NAN if that is unknown. */
double conditions_size_distance(const struct stream_result *stream, double frame_size);

/* Fails if figures taken then say nothing about now. */
int conditions_check(const struct stream_result *then, const struct stream_result *now,
                     struct error *err);

/* Lists the lesser differences, and the conditions that are not known. */
void conditions_differences(const struct stream_result *then, const struct stream_result *now,
                            struct warnings *differences);

/* What the wait for software receive stamps adds to e now; 0 with other stamps. */
nanos_t conditions_wait_error(const struct stream_result *then, const struct stream_result *now);

/* Lower for a better match. */
double conditions_distance(const struct stream_result *then, const struct stream_result *now);

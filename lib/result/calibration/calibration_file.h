/* Applies a `calibrate` result to another measurement (RFC 7679 3.7.3). */
#pragma once

#include "result/trial_result.h"

struct calibration_file;

/* Refuses what is no calibration, an incomplete one, and one that reached no conclusion. */
struct calibration_file *calibration_file_load(const char *path, struct error *err);
void calibration_file_free(struct calibration_file *file);

/* Picks the entry whose conditions are closest to the stream's, and sets the stream's calibration
 * and config.systematic_error. Refuses an entry that cannot hold for this stream, and warns of
 * lesser differences. sync bounds the offset between two hosts' clocks, or is NANOS_UNDEFINED.
 *
 * e depends on the run's own clocks, so call it again after the run: the same conditions pick the
 * same entry. */
int calibration_file_apply(const struct calibration_file *file, struct stream_result *stream,
                           nanos_t sync, struct warnings *warnings, struct error *err);

/* Applies a `calibrate` result to another measurement (RFC 7679 3.7.3). */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "metrics/meter.h"

struct calibration_file;

/* Refuses what is no calibration, an incomplete one, and one that reached no conclusion. */
struct calibration_file *calibration_file_load(const char *path, struct error *err);
void calibration_file_free(struct calibration_file *file);

/* Picks the entry closest to stream, one of the streams of context (see result.h). By config->kind
 * it sets config->systematic_error, and it sets stream's "calibration". Refuses an entry that
 * cannot hold for this stream, and warns of lesser differences.
 *
 * e depends on the clocks of context and stream, so call it again with the final context: the same
 * conditions pick the same entry. */
int calibration_file_apply(const struct calibration_file *file, const json_t *context,
                           json_t *stream, struct meter_config *config, struct warnings *warnings,
                           struct error *err);

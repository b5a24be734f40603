/* A stream's `metrics`: the registry's entries, in the registry's formats.
 *
 * The stream's context names an entry in "metric". The settings have seen to its fixed parameters;
 * what can still break them afterwards is checked here, and costs the stream its names. */
#pragma once

#include <jansson.h>

#include "metrics/meter.h"
#include "settings/registry/registry.h"

/* One item of such a list. Takes over parameters and value. */
json_t *registry_metrics_entry(const struct registry_entry *entry, bool calibration,
                               nanos_t time_offset, json_t *parameters, json_t *value);

/* For a stream that has its figures. Raw entries are left to the next function. */
void registry_metrics_add(json_t *result, json_t *stream, const struct meter *meter,
                          const struct meter_config *config);

/* Adds the raw entries, with rows as their value. left_out is how many more rows there should have
 * been. False if the stream gets none. */
bool registry_metrics_add_raw(json_t *result, json_t *stream, json_t *rows, uint64_t left_out);

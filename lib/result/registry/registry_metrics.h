/* A stream's `metrics`: the registry's entries, in the registry's formats.
 *
 * The stream's `metric` names an entry. The settings have seen to its fixed parameters;
 * what can still break them afterwards is checked here, and costs the stream its names. */
#pragma once

#include <jansson.h>

#include "metrics/meter.h"
#include "result/trial_result.h"
#include "settings/registry/registry.h"

/* One item of such a list. Takes over parameters and value. */
json_t *registry_metrics_entry(const struct registry_entry *entry, bool calibration,
                               nanos_t time_offset, json_t *parameters, json_t *value);

/* Sets stream->registered, and warns if it has lost its names. */
void registry_metrics_check(struct stream_result *stream, struct warnings *warnings);

/* Adds the entries, and a DNS stream's rows, to json: the stream within document. */
int registry_metrics_write(const struct trial_result *result, const struct stream_result *stream,
                           const json_t *document, json_t *json);

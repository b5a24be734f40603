/* A finished meter's figures as JSON, and the warnings that follow from them. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "metrics/summary.h"

/* The key of a percentile: "p99_9" for 99.9. */
struct short_text figures_percentile_key(double percent);

/* Null if the meter lacks that direction; NULL when memory is short. corrupt may be negative, for
 * unknown. */
json_t *figures_direction(const struct meter *meter, const struct meter_config *config,
                          enum direction direction, int64_t corrupt);

/* One item of a direction's "intervals". */
json_t *figures_interval(const struct interval_summary *interval,
                         const struct statistics_wanted *wanted);

/* For METER_REFLECTED. */
json_t *figures_reflector(const struct meter *meter);

/* set_apart is how many packets were given as untimed on purpose: DNS replies with an error. */
void figures_warn(const struct meter *meter, const struct meter_config *config, const char *stream,
                  uint64_t set_apart, struct warnings *warnings);

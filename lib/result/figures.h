/* A finished meter's figures as JSON, and the warnings that follow from them. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "metrics/summary.h"
#include "result/trial_result.h"

/* The key of a percentile: "p99_9" for 99.9. */
struct short_text figures_percentile_key(double percent);

/* Null if the stream lacks that direction; NULL when memory is short. Without series, its intervals
 * and histogram are empty. */
json_t *figures_direction(const struct stream_result *stream, enum direction direction,
                          bool series);

/* One item of a direction's "intervals". */
json_t *figures_interval(const struct interval_summary *interval,
                         const struct statistics_wanted *wanted);

/* For METER_REFLECTED. */
json_t *figures_reflector(const struct meter *meter);

void figures_warn(const struct trial_result *result, const struct stream_result *stream,
                  struct warnings *warnings);

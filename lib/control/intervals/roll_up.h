/* Adds intervals up into longer ones, once they are JSON. Counts add up, and extremes and means
 * follow from those of the parts. Percentiles do not, so they become null. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stddef.h>

/* A new sum of this one interval, which may itself be a sum. */
json_t *roll_up_begin(const json_t *interval);
void roll_up_add(json_t *sum, const json_t *interval);

/* A copy that is fit for a result: its means are rounded, and its ratios filled in. */
json_t *roll_up_finish(const json_t *sum);

/* Rolls every stream of a result up until no direction has more than `most` intervals. Returns
 * whether any had. */
bool roll_up_result(json_t *result, size_t most);

/* Whether a stream of this result has longer intervals than it was measured with. */
bool result_is_rolled_up(const json_t *result);

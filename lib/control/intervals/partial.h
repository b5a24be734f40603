/* The result of a run that has not ended, or that was cut off, made of its completed intervals. */
#pragma once

#include <jansson.h>

#include "metrics/meter.h"

struct partial_result;

/* Beyond most_intervals, over all streams and directions, neighbours are rolled up (roll_up.h).
 * NULL when memory is short; the other functions take that as a result without intervals. */
struct partial_result *partial_create(size_t most_intervals);
void partial_free(struct partial_result *partial);

/* Begins an entry of `streams`. context is a result's, with that entry as its only stream. */
void partial_open(struct partial_result *partial, unsigned entry, const json_t *context);

/* interval is as in a result, and later than the last one of that entry and direction. */
void partial_add(struct partial_result *partial, unsigned entry, enum direction direction,
                 const json_t *interval);

/* An incomplete result whose warning begins with `cause`. NULL if there is no interval. */
json_t *partial_to_json(const struct partial_result *partial, const char *cause);

/* Availability from a direction's intervals: an outage begins with ten severely errored seconds in
 * a row, and ends with ten that are not. */
#pragma once

#include "result/range/range.h"

#define AVAILABILITY_WINDOW 10
#define AVAILABILITY_MAX_OUTAGES 100

struct outage {
    nanos_t start;
    size_t seconds;
};

struct availability {
    double percent;
    double percent_at_least;
    double percent_at_most;
    size_t seconds;
    size_t severe_seconds;
    size_t unavailable_seconds;
    struct outage outages[AVAILABILITY_MAX_OUTAGES]; /* the first ones */
    size_t outage_count;
};

/* For free(). NULL if the stream's intervals do not make up whole seconds. */
struct availability *availability_of(struct stream_direction of);

/* Where that is not NULL: the most that percent can be if this many losses were not the path's. One
 * second can make or prolong an outage, so each second gets the benefit of them all. */
double availability_excusing(struct stream_direction of, double losses);

/* Null for NULL. */
json_t *availability_to_json(const struct availability *availability);

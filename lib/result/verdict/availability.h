/* Availability from a direction's intervals: an outage begins with ten severely errored seconds in
 * a row, and ends with ten that are not. */
#pragma once

#include <jansson.h>

#define AVAILABILITY_WINDOW 10

/* The "availability" object for one direction of stream, or null if its intervals do not make up
 * whole seconds. */
json_t *availability_of(const json_t *stream, const char *direction);

/* Where that is not null: the most that percent can be if this many losses were not the path's. One
 * second can make or prolong an outage, so each second gets the benefit of them all. */
double availability_excusing(const json_t *stream, const char *direction, double losses);

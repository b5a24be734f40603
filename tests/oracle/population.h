/* Confidence intervals speak of the path and not of one sample, so their truth is the options that
 * the path was given. */
#pragma once

#include "compare.h"

/* The share of a direction's packets that a steady path loses, in percent. */
double population_loss(const struct setup *setup, enum way way);

/* A statistic of the delays that frames of this size have on it: "mean", "median" or as "p99_9". */
double population_delay(const struct setup *setup, enum way way, unsigned frame_size,
                        const char *statistic);

/* Tallies whether each of a stream's confidence_intervals holds, if its path is steady. */
void compare_intervals(const struct comparison *comparison, const json_t *stream);

/* The longer intervals of a finished meter whose statistics_wanted has roll_up. */
#pragma once

#include "metrics/summary.h"

/* How many intervals make a longer one, or 1 if the run was short enough to keep them all. Above 1,
 * the meter's own meter_interval() gives no more than packet counts, and only with keeps_counts. */
uint32_t meter_roll_up_factor(const struct meter *meter);

/* If that is above 1: a meter for meter_interval_count() and meter_interval() alone, which give the
 * longer intervals. It borrows from `meter`, and is for free(). NULL when memory is short. */
struct meter *meter_rolled_up(const struct meter *meter);

/* The highest loss ratio of the intervals in a longer one, by the counts of that direction. */
double meter_worst_loss(const struct meter *meter, enum direction direction, size_t index);

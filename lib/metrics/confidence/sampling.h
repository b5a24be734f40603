/* Sampling error: how far a path's own figures may lie from those of one sample of it. The formulas
 * are in docs/metrics.md. Intervals are two-sided, and `level` is a fraction of 1, such as 0.95. */
#pragma once

#include "metrics/meter.h"

/* -INFINITY or INFINITY where the sample cannot give a bound. */
struct confidence_range {
    double low;
    double high;
};

/* These take a finished meter, and a direction that it has. */

/* The burst factor: how many packets tell as much about loss, or about delay, as one independent
 * packet would. It is 1 unless the sample shows bursts. */
double sampling_loss_factor(const struct meter *meter, enum direction direction, double level);
double sampling_delay_factor(const struct meter *meter, enum direction direction, double level);

/* By batch means, of the timed packets, in nanoseconds. */
struct confidence_range sampling_mean(const struct meter *meter, enum direction direction,
                                      double level);

/* The delay of this rank among the timed packets, from 1 to their number: the bottom and the top of
 * its bin. */
struct confidence_range sampling_delay_at(const struct meter *meter, enum direction direction,
                                          double rank);

/* Clopper-Pearson, for the share of `count` in `total`; neither need be whole. */
struct confidence_range sampling_share(double count, double total, double level);

/* The ranks, from 1 to `packets`, of the order statistics that hold the quantile `share`. */
struct confidence_range sampling_ranks(double share, double packets, double factor, double level);

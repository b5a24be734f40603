/* How far one measured delay may lie from the true one (RFC 7679 3.7). */
#pragma once

#include "result/range/range.h"

/* In nanoseconds. Without a calibration, only the clocks' terms are in it. */
struct stamp_error {
    bool bounded;     /* false between two clocks that are not synchronised */
    double e;         /* either way, for all packets but `tail` of them on each side */
    double tail;      /* a share; 0 without a calibration */
    double most_high; /* for every packet: by how much it may be measured too high, or too low */
    double most_low;
    double mean_high; /* the same for the mean */
    double mean_low;
};

struct stamp_error stamp_error_of(struct stream_direction of);

/* The step in which a reflector's clock is taken to move; 0 for a fine one. */
nanos_t reflector_tick(const struct stream_result *stream);

/* At most this many of `packets` have an error beyond e on one side, at the 97.5% level. */
double stamp_error_outliers(const struct stamp_error *error, double packets);

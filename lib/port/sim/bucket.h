/* A token bucket whose tokens are nanoseconds. It works on wire times, where DPDK's meters work on
 * the CPU's cycles, so what it lets by does not depend on when the host gets to run. */
#pragma once

#include <math.h>

#include "packet/frame.h"
#include "port/sim/options.h"

/* Send times are whole nanoseconds, so a stream at exactly the rate runs this much ahead. */
#define BUCKET_TOLERANCE 4

/* All zeros lets everything by. */
struct bucket {
    double per_frame;
    double per_byte;
    double depth;
    double used;
    nanos_t at;
};

static inline struct bucket bucket_of(struct rate rate, struct sim_depth depth, double speed_bps)
{
    struct bucket bucket = {0};

    if (rate.value == 0)
        return bucket;
    if (rate.unit == RATE_PPS) {
        bucket.per_frame = 1e9 / rate.value;
    } else if (rate.unit == RATE_BPS) {
        bucket.per_byte = 8e9 / rate.value;
    } else {
        bucket.per_byte = 8e9 / (speed_bps * rate.value / 100);
        bucket.per_frame = LINE_OVERHEAD * bucket.per_byte;
    }
    bucket.depth =
        (double)depth.time +
        (double)depth.amount * (rate.unit == RATE_PPS ? bucket.per_frame : bucket.per_byte);
    return bucket;
}

/* Whether a frame of this size conforms; a full bucket always holds one. As a queue that drains at
 * the rate, it makes the frame wait for *wait. */
static inline bool bucket_take(struct bucket *bucket, nanos_t time, unsigned size, nanos_t *wait)
{
    if (bucket->depth == 0)
        return true;

    double cost = bucket->per_frame + bucket->per_byte * size;

    if (time > bucket->at) {
        bucket->used = fmax(0, bucket->used - (double)(time - bucket->at));
        bucket->at = time;
    }
    if (bucket->used + cost > fmax(bucket->depth, cost) + BUCKET_TOLERANCE)
        return false;
    if (wait)
        *wait = llround(bucket->used);
    bucket->used += cost;
    return true;
}

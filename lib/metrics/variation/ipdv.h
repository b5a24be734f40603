/* Inter-packet delay variation (RFC 5481 4.1): IPDV(i) = D(i) - D(i-1), in the order of sending.
 *
 * reordering/reorder.h knows which packets are neighbours, and gives them here. PDV (RFC 5481 4.2)
 * is a delay less the minimum, and so comes from delay/distribution.h. */
#pragma once

#include "metrics/sample.h"

/* The packets on either side of a gap in the sequence numbers, which await their pairs. */
struct ipdv_neighbours {
    nanos_t delay_before;
    nanos_t delay_after;
    uint32_t interval_after;
};

/* Counts a pair in the interval of its second packet, unless either delay is undefined. */
static inline void ipdv_add_pair(struct sample *sample, uint32_t interval, nanos_t first,
                                 nanos_t second)
{
    if (first != NANOS_UNDEFINED && second != NANOS_UNDEFINED)
        min_max_add(&sample_counts(sample, interval)->ipdv, second - first, 1);
}

/* For `count` consecutive packets with one delay, after a packet with the delay `previous`. */
static inline void ipdv_add_burst(struct sample *sample, uint32_t interval, nanos_t previous,
                                  nanos_t delay, uint64_t count)
{
    ipdv_add_pair(sample, interval, previous, delay);
    if (count > 1 && delay != NANOS_UNDEFINED)
        min_max_add(&sample_counts(sample, interval)->ipdv, 0, count - 1);
}

struct ipdv_figures ipdv_figures(const struct min_max *ipdv);

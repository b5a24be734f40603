/* Delays of consecutive packets that lie close to the delay before them, their base. As offsets
 * from it they fit narrow vector lanes, and so do their sums. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "metrics/distribution.h"
#include "metrics/tally.h"

#define CLOSE_DELAYS 128
/* An offset is at least -CLOSE_SPAN and below CLOSE_SPAN: 8 ms. */
#define CLOSE_SPAN ((uint64_t)1 << 23)

struct close_delays {
    nanos_t base;
    _Alignas(64) int32_t offsets[CLOSE_DELAYS];
};

/* Two years either way. It keeps the sum of the squares within 128 bits, even after a correction
 * that is as large. */
static inline bool close_base_fits(nanos_t base)
{
    return base > -((nanos_t)1 << 56) && base < (nanos_t)1 << 56;
}

/* Counts the first `count` delays, each less the correction, and their IPDV from the base on. The
 * tally must have some IPDV already. False if memory ran out. */
bool close_count(const struct close_delays *delays, size_t count, nanos_t correction,
                 struct tally *tally, struct distribution *distribution);

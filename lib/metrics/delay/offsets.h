/* Delays of consecutive packets that lie close to the delay before them, their base. As offsets
 * from it they fit narrow vector lanes, and so do their sums. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "metrics/counts.h"
#include "metrics/delay/distribution.h"

#define OFFSETS_MAX 128
/* An offset is at least -OFFSETS_SPAN and below OFFSETS_SPAN: 8 ms. */
#define OFFSETS_SPAN ((uint64_t)1 << 23)

struct delay_offsets {
    nanos_t base;
    _Alignas(64) int32_t offsets[OFFSETS_MAX];
};

/* Two years either way. It keeps the sum of the squares within 128 bits, even after a correction
 * that is as large. */
static inline bool offsets_base_fits(nanos_t base)
{
    return base > -((nanos_t)1 << 56) && base < (nanos_t)1 << 56;
}

/* Counts the first `count` delays, each less the correction, and their IPDV from the base on: the
 * vector fast path of sample_receive() and ipdv_add_pair(). False if memory ran out. */
bool offsets_count(const struct delay_offsets *delays, size_t count, nanos_t correction,
                   struct counts *counts, struct distribution *distribution);

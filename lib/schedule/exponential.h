/* Exponential random numbers of mean 1, by the ziggurat method of Marsaglia and Tsang (2000).
 *
 * Layers of equal area cover the density. A point in a random layer nearly always lies under the
 * curve by its abscissa alone, which spares a logarithm for each packet. */
#pragma once

#include "base/random.h"

#define EXPONENTIAL_FRACTION_BITS 44
#define ZIGGURAT_LAYERS 256

/* Private. Layer i is this wide, and wholly under the curve up to the width of the next. */
extern uint64_t ziggurat_widths[ZIGGURAT_LAYERS + 1];
uint64_t exponential_at_edge(uint64_t bits, uint64_t x);

/* In fixed point, with EXPONENTIAL_FRACTION_BITS bits of fraction. */
static inline uint64_t exponential_next(struct random *random)
{
    uint64_t bits = random_quick(random);
    const uint64_t *width = &ziggurat_widths[bits % ZIGGURAT_LAYERS];
    uint64_t x = (uint64_t)((unsigned __int128)bits * width[0] >> 64);

    return __builtin_expect(x < width[1], 1) ? x : exponential_at_edge(bits, x);
}

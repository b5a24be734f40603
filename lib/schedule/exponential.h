/* Exponential random numbers of mean 1, by the ziggurat method of Marsaglia and Tsang (2000).
 *
 * Layers of equal area cover the density. A point in a random layer nearly always lies under the
 * curve by its abscissa alone, which spares a logarithm for each packet. */
#pragma once

#include "base/random.h"

#define ZIGGURAT_LAYERS 256

/* Private. Layer i is this wide, and wholly under the curve up to the width of the next. */
extern double ziggurat_widths[ZIGGURAT_LAYERS + 1];
double exponential_at_edge(unsigned layer, double x, struct random random);

static inline double exponential_next(struct random *random)
{
    uint64_t bits = random_next(random);
    unsigned layer = bits % ZIGGURAT_LAYERS;
    double x = (double)(int64_t)(bits >> 11) * 0x1p-53 * ziggurat_widths[layer];

    if (__builtin_expect(x < ziggurat_widths[layer + 1], 1))
        return x;
    /* A generator of its own, so that the caller's can stay in a register. */
    return exponential_at_edge(layer, x, (struct random){bits});
}

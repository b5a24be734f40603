#include "schedule/exponential.h"

#include <math.h>

/* Where the tail begins, such that the last layer ends at the top of the curve. */
#define TAIL 7.69711747013104972
#define ONE ((double)(1ULL << EXPONENTIAL_FRACTION_BITS))

uint64_t ziggurat_widths[ZIGGURAT_LAYERS + 1];
static double floors[ZIGGURAT_LAYERS + 1];

__attribute__((constructor)) static void stack_layers(void)
{
    double area = (TAIL + 1) * exp(-TAIL);

    ziggurat_widths[0] = (uint64_t)((TAIL + 1) * ONE);
    floors[1] = exp(-TAIL);
    for (unsigned i = 1; i < ZIGGURAT_LAYERS; i++) {
        ziggurat_widths[i] = (uint64_t)(-log(floors[i]) * ONE);
        floors[i + 1] = floors[i] - area / log(floors[i]);
    }
}

/* It has a generator of its own, so that the caller's can stay in a register. A point that is
 * rejected is replaced by a plain draw. */
uint64_t exponential_at_edge(uint64_t bits, uint64_t x)
{
    struct random random = {bits};
    unsigned layer = bits % ZIGGURAT_LAYERS;
    double unit = random_unit(&random);

    if (layer == 0)
        return (uint64_t)((TAIL - log(unit)) * ONE);
    if (floors[layer] + unit * (floors[layer + 1] - floors[layer]) < exp(-(double)x / ONE))
        return x;
    return (uint64_t)(-log(random_unit(&random)) * ONE);
}

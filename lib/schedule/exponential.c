#include "schedule/exponential.h"

#include <math.h>

/* Where the tail begins, such that the last layer ends at the top of the curve. */
#define TAIL 7.69711747013104972

double ziggurat_widths[ZIGGURAT_LAYERS + 1];
static double floors[ZIGGURAT_LAYERS + 1];

__attribute__((constructor)) static void stack_layers(void)
{
    double area = (TAIL + 1) * exp(-TAIL);

    ziggurat_widths[0] = TAIL + 1;
    floors[1] = exp(-TAIL);
    for (unsigned i = 1; i < ZIGGURAT_LAYERS; i++) {
        ziggurat_widths[i] = -log(floors[i]);
        floors[i + 1] = floors[i] + area / ziggurat_widths[i];
    }
}

double exponential_at_edge(unsigned layer, double x, struct random random)
{
    double unit = random_unit(&random);

    if (layer == 0)
        return TAIL - log(unit);
    if (floors[layer] + unit * (floors[layer + 1] - floors[layer]) < exp(-x))
        return x;
    return -log(random_unit(&random));
}

#include "metrics/rolled_up.h"

#include <stdlib.h>
#include <string.h>

#include "metrics/meter_private.h"

uint32_t meter_roll_up_factor(const struct meter *meter)
{
    return sample_roll_up_factor(meter->path);
}

struct meter *meter_rolled_up(const struct meter *meter)
{
    size_t factor = meter_roll_up_factor(meter), size = meter->path->interval_size;
    size_t count = (meter->path->closed + factor - 1) / factor;
    struct meter *view = malloc(sizeof(*view) + DIRECTION_COUNT * count * size);

    if (!view)
        return NULL;
    memcpy(view, meter, sizeof(*view));
    view->config.interval *= (nanos_t)factor;
    view->path = view->samples + (meter->path - meter->samples);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        struct sample *sample = &view->samples[d];

        sample->intervals = (char *)(view + 1) + d * count * size;
        sample->count = sample->closed = (sample->closed + factor - 1) / factor;
        sample->first = 0;
        for (size_t i = 0; i < sample->closed; i++) {
            struct interval *interval = memcpy(sample->intervals + i * size,
                                               sample_rolled_interval(&meter->samples[d], i), size);

            interval->counts = sample_rolled_counts(&meter->samples[d], i);
        }
    }
    return view;
}

double meter_worst_loss(const struct meter *meter, enum direction direction, size_t index)
{
    /* Where the reflector's numbers say nothing, a direction's loss is either unknown or none. */
    if (meter->config.kind == METER_REFLECTED && direction != DIRECTION_ROUND_TRIP &&
        meter_split_status(meter) != SPLIT_KNOWN)
        return meter_reflector(meter).loss_unknown ? NAN
                                                   : sample_rolled_worst_loss(meter->path, index);
    return sample_rolled_worst_loss(&meter->samples[direction], index);
}

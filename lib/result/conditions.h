/* Compares the conditions of a calibration with those of a measurement. It holds for the ports,
 * stamp sources, frame size and load that it was taken with. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "base/error.h"
#include "metrics/meter.h"

struct conditions {
    const json_t *run; /* a result, or a context */
    const json_t *stream;
    bool directions[DIRECTION_COUNT];
};

/* Fails if figures taken then say nothing about now. */
int conditions_check(const struct conditions *then, const struct conditions *now,
                     struct error *err);

/* Lists the lesser differences, and the conditions that are not known. */
void conditions_differences(const struct conditions *then, const struct conditions *now,
                            struct warnings *differences);

/* Lower for a better match. */
double conditions_distance(const struct conditions *then, const struct conditions *now);

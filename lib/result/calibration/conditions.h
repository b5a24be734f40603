/* Compares the conditions of a calibration with those of a measurement. It holds for the ports,
 * stamp sources, frame size and load that it was taken with. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "base/error.h"
#include "metrics/meter.h"

/* A worker that is away from its queue for longer has stalled. */
#define LONGEST_TURN (20 * MICROSECOND)

struct conditions {
    const json_t *run; /* a result, or a context */
    const json_t *stream;
    double total_pps; /* of all the streams that ran with it */
    bool directions[DIRECTION_COUNT];
};

/* What holder's streams ask for together; 0 if that is not known. */
double conditions_total_pps(const json_t *holder);

/* The entry whose frame_size is nearest to the stream's, or NULL. */
json_t *conditions_nearest_size(const json_t *entries, const struct conditions *of);

/* Fails if figures taken then say nothing about now. */
int conditions_check(const struct conditions *then, const struct conditions *now,
                     struct error *err);

/* Lists the lesser differences, and the conditions that are not known. */
void conditions_differences(const struct conditions *then, const struct conditions *now,
                            struct warnings *differences);

/* What the wait for software receive stamps adds to e now; 0 with other stamps. */
nanos_t conditions_wait_error(const struct conditions *then, const struct conditions *now);

/* Lower for a better match. */
double conditions_distance(const struct conditions *then, const struct conditions *now);

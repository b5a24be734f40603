/* The arithmetic of RFC 7679 3.7.3: the instrument's error, from a run over a known link. */
#pragma once

#include <stdint.h>

#include "base/error.h"
#include "base/nanos.h"
#include "metrics/meter.h"

/* The RFC asks for "at least hundreds". This leaves ten packets in each 2.5% tail. */
#define CALIBRATION_MIN_PACKETS 400

struct calibration_figures {
    uint64_t packets;
    nanos_t systematic_error; /* the median, rounded down, less the link's true delay */
    nanos_t random_low;       /* the 2.5th percentile less that median */
    nanos_t random_high;      /* the 97.5th */
    nanos_t lowest;           /* the least delay less that median */
    nanos_t highest;
    nanos_t mean_error; /* the mean less that median */
    nanos_t clock_uncertainty;
    nanos_t e; /* the larger deviation plus the clock uncertainty */
};

/* The meter is finished, and took no systematic error off. Fails with STATUS_INCONCLUSIVE if it
 * timed too few packets, or if clock_uncertainty is NANOS_UNDEFINED. */
int calibration_compute(const struct meter *meter, enum direction direction, nanos_t true_delay,
                        nanos_t clock_uncertainty, struct calibration_figures *figures,
                        struct error *err);

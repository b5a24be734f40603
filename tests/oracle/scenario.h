/* A scenario is a few command lines, drawn at random. */
#pragma once

#include <stdbool.h>

#include "product.h"

#define CALIBRATION_FILE "cal.json"

struct scenario {
    char calibrate[COMMAND_SIZE]; /* or empty; its result goes to CALIBRATION_FILE */
    char test[COMMAND_SIZE];      /* run, y1564 or rfc2544, on one simulated port */
    char analyze[COMMAND_SIZE];   /* or empty; of the test's singletons */
    nanos_t interrupt;            /* after the test's start, or NANOS_NEVER */
};

/* The same seed and number give the same scenario. */
void scenario_draw(struct scenario *scenario, uint64_t seed, uint64_t number);

/* Whether it takes too long to be run in real time. */
bool scenario_is_long(const struct scenario *scenario);

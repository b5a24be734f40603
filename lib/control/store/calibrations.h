/* The named calibrations in the state directory.  */
#pragma once

#include "control/store/documents.h"

/* Refuses a result that --calibration would refuse. */
int calibrations_save(struct store *store, const char *name, const json_t *result,
                      struct error *err);

/* For each: its name, when it was taken, and each stream's error figures. */
json_t *calibrations_list(struct store *store);

/* A descriptor of a file in memory that holds the calibration, as `--calibration` takes it. */
int calibrations_open(struct store *store, const char *name, struct error *err);

/* The named calibrations in the state directory. Any thread. */
#pragma once

#include "control/store/store.h"

/* Refuses a result that --calibration would refuse. */
int calibrations_save(const struct store *store, const char *name, const json_t *result,
                      struct error *err);

/* For each: its name, when it was taken, and each stream's error figures. */
json_t *calibrations_list(const struct store *store);

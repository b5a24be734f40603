/* Runs whichever procedure a test's settings name. */
#pragma once

#include "procedure/rig.h"
#include "procedure/watcher.h"

/* Returns the result, also when the watcher stopped the run. NULL if it could not measure. */
json_t *procedure_run(struct rig *rig, const struct settings *settings, struct watcher *watcher,
                      struct error *err);

/* The exit status that goes with a result. */
enum status procedure_status(const json_t *result);

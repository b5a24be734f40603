/* Runs whichever procedure a test's settings name. */
#pragma once

#include "procedure/progress_hooks.h"
#include "procedure/tester.h"

/* Returns the result, also when the hooks stopped the run. NULL if it could not measure. */
json_t *procedure_run(struct tester *tester, const struct settings *settings,
                      struct progress_hooks *hooks, struct error *err);

/* The exit status that goes with a result, also a stored one. */
enum status procedure_status(const json_t *result);

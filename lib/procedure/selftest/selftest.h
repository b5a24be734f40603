/* The tester's acceptance test on a loop cable, by the rules of docs/selftest.md. */
#pragma once

#include "procedure/measure/measurement.h"

/* The result has `ports`, `trials` and `checks` in its description. */
struct trial_result *selftest(struct tester *tester, const struct settings *settings,
                              struct progress_hooks *hooks, struct error *err);

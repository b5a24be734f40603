/* Measures the instrument's own error over a known link (RFC 7679 3.7.3, RFC 2681 2.7.4). */
#pragma once

#include "procedure/progress_hooks.h"
#include "procedure/tester.h"

json_t *calibrate(struct tester *tester, const struct settings *settings,
                  struct progress_hooks *hooks, struct error *err);

/* The same, then again over frame sizes and loads, up to the rate at which the tester drops. */
json_t *calibrate_sweep(struct tester *tester, const struct settings *settings,
                        struct progress_hooks *hooks, struct error *err);

/* Whether every stream of such a result has its error figures. */
bool calibrate_concluded(const json_t *result);

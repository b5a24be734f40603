/* The operator's limits on what runs may send, and where. */
#pragma once

#include "settings/settings.h"

/* The most intervals over all streams and directions of a trial: the result must fit in memory. */
#define POLICY_MAX_INTERVALS 100000

/* Checks settings that are about to send on a link of speed_bps, which is 0 if unknown. It is asked
 * when a run is submitted or changed, and again before each trial, since procedures choose rates of
 * their own. */
int policy_check(const struct serve_settings *limits, const struct settings *settings,
                 uint64_t speed_bps, struct error *err);

/* How many times the rate of these streams fits into the cap; INFINITY without one. */
double policy_headroom(const struct serve_settings *limits, const struct settings *settings,
                       uint64_t speed_bps);

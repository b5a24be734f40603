/* How many intervals a run has, and whether its result can keep them all. */
#pragma once

#include "settings/settings.h"

/* Over all streams and directions, as far as the run's length can be foreseen. */
double settings_interval_count(const struct settings *settings);

/* Sets settings->wanted so that the intervals are rolled up, if there are more than `most`. Fails
 * for a run that does not fit in memory even so. */
int settings_roll_up_beyond(struct settings *settings, double most, struct error *err);

/* Settings on a command line. */
#pragma once

#include "settings/settings.h"

/* Reads the flag at arguments[0] (--frame-size 64, --frame-size=64, --stateful, --no-stateful) into
 * flags, for settings_build(). The list ends with NULL. Returns how many arguments it took. */
int flags_take(enum settings_group group, char *const *arguments, json_t *flags, struct error *err);

/* `serve`: puts the appliance together, and takes it apart again. */
#pragma once

#include "settings/settings.h"

/* Serves until interrupt_requested(). It logs to standard error. */
int daemon_run(const struct settings *settings, bool verbose, struct error *err);

/* `--port auto`. */
#pragma once

#include "settings/settings.h"

/* If that is the port of a run, replaces it with the interface by which the kernel would reach the
 * streams' dst. */
int auto_port_choose(struct settings *settings, struct error *err);

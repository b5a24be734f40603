/* The rules that span several settings, and the defaults that depend on others. */
#pragma once

#include "settings/settings.h"

/* Fills in the stream's IP version and both lists of sizes. */
int check_stream(const struct settings *settings, struct stream_settings *stream,
                 struct error *err);

/* Checks everything, streams included, by the rules of the settings' group. */
int check_settings(struct settings *settings, struct error *err);

bool names_simulated_link(const char *port);

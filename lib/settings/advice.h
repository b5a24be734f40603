/* Settings that are valid but easily give a false pass, and so get a warning. */
#pragma once

#include "settings/settings.h"

/* Fills settings->advice, once the settings have been built from this request. */
void settings_advise(const struct settings_request *request, struct settings *settings);

/* Appends that advice. */
void settings_warn(const struct settings *settings, struct warnings *warnings);

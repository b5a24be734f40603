/* Makes a result out of the completed intervals of a run that was cut off. */
#pragma once

#include <jansson.h>

/* lines are a journal's, and are used up. NULL if they hold no interval. */
json_t *recover_result(json_t *lines);

/* Which settings of a run a client of the API may give. What is not listed is refused, so a new
 * setting stays the operator's until somebody has thought about it. */
#pragma once

#include <jansson.h>

#include "base/error.h"

enum client_right {
    RIGHT_UNLISTED,
    RIGHT_OPERATOR_ONLY, /* a file, a device, an EAL argument or a share of the host */
    RIGHT_AT_START,
    RIGHT_LIVE, /* also while the test runs */
};

enum client_right client_right(const char *name);

/* Checks the names in a pipeline and in its streams. Their values are settings_build()'s job. */
int client_settings_check(const json_t *pipeline, enum client_right least, struct error *err);

/* The shipped pipeline of that name, or NULL, without its ports and what a client may not give. */
json_t *client_settings_shipped(const char *name);

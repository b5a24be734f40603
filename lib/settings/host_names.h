/* Host names in settings. The system's resolver can take many seconds, so each name is looked up on
 * a thread of its own, and the latest answers are kept for settings_build(). */
#pragma once

#include <jansson.h>

#include "base/address.h"

/* Letters, digits, '-' and '_' in labels, of which the last is no number (RFC 1123 2.1). */
bool host_name_is_valid(const char *text);

/* Without waiting: whether every host name in the pipeline has an answer, good or bad, that is at
 * most max_age old. It starts the look-ups that are missing, so call it until it says yes. */
bool host_names_are_ready(const json_t *pipeline, nanos_t max_age);

/* The name's address of this IP version, or with version 0 the one that the system prefers. Unless
 * it may wait, it fails for a name that host_names_are_ready() has not seen. */
int host_name_address(const char *name, unsigned version, bool may_wait, struct ip_address *address,
                      struct error *err);

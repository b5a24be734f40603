/* A NIC's clock as its kernel driver offers it: a PTP hardware clock. It is only read. */
#pragma once

#include <stdbool.h>

#include "clock/fit.h"

/* Opens the clock of a kernel interface. Returns a descriptor to close, or -1 with errno set. */
int phc_open(const char *interface);

/* The narrowest of a few readings, in nanoseconds against the timeline. The host clock must have
 * been started. */
bool phc_read(int phc, struct clock_reading *reading);

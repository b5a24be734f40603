/* The daemon's state in Prometheus's text format, version 0.0.4. */
#pragma once

#include <stdio.h>

#include "control/monitor/monitor.h"

#define PROMETHEUS_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* status is what GET /api/v1/status gives. */
void prometheus_write(FILE *out, struct monitor *monitor, const json_t *status);

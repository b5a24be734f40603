/* Shows the monitor's counters on DPDK's telemetry socket, under /ippmeter. */
#pragma once

#include "control/monitor/monitor.h"

/* Once in a process, after the EAL has started. socket gets the path, or is left as it is if DPDK
 * could not open one. */
void telemetry_start(struct monitor *monitor, char *socket, size_t size);

/* DPDK cannot unregister a command, so the commands give empty answers from now on. Call it before
 * the EAL stops, which can then remove the socket's folder. */
void telemetry_stop(const char *socket);

/* Keeps DPDK's log from the user, unless asked for, and its errors for our own messages. */
#pragma once

#include <stdbool.h>

void dpdk_log_start(bool verbose);

/* Brackets a DPDK call. EAL and libxdp print past the log, so in between nothing reaches standard
 * output, nor standard error unless verbose. */
void dpdk_log_begin(void);
void dpdk_log_end(void);

/* From now on, on_message() is called for each message of this log type, however slight, on the
 * thread that logs it. One type can be watched. */
void dpdk_log_watch(const char *type, void (*on_message)(void));

/* What DPDK said was wrong since dpdk_log_begin(), or else the meaning of an errno value. */
const char *dpdk_log_reason(int code);

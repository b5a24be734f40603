/* Ctrl-C and SIGTERM as a flag that long work polls, so that it can end with a valid result. */
#pragma once

#include <stdbool.h>

/* From now on SIGINT, SIGTERM and SIGHUP set the flag, and end a sleep or a blocking read in the
 * thread that takes them. One that comes more than two seconds after the first ends the process at
 * once, as a way out of a hang. */
void interrupt_install(void);

/* Safe from any thread. */
bool interrupt_requested(void);

/* Ctrl-C and SIGTERM as a flag that long work polls, so that it can end with a valid result. */
#pragma once

#include <stdbool.h>

/* From now on SIGINT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU and SIGPWR set the flag, and end a
 * sleep or a blocking read in the thread that takes them. One that comes more than two seconds
 * after the first ends the process at once, as a way out of a hang. */
void interrupt_install(void);

/* Safe from any thread. */
bool interrupt_requested(void);

/* Whether one of the signals was a hang-up. */
bool interrupt_was_hangup(void);

/* While a result is being saved, a further signal ends the process only a minute after the first.
 * From the first call on, no signal cuts a write short. */
void interrupt_set_saving(bool saving);

/* Puts a queue and a thread between `stderr` and its descriptor, so that a terminal, pipe or log
 * which takes no output holds nobody up. What does not fit the queue is dropped, and counted. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "base/nanos.h"

/* On the control lcore, so that the thread shares its CPUs. `stderr` then has no descriptor. */
int log_queue_start(struct error *err);

/* Waits at most this long for the queue to empty; writes are then direct again. Returns whether it
 * did empty. It does nothing unless the queue was started. */
bool log_queue_stop(nanos_t patience);

/* Whether earlier text has yet to be written. */
bool log_queue_is_backed_up(void);

/* Drops what the calling thread writes to the queue, until the next call. */
void log_queue_mute(bool muted);

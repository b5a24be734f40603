/* What a daemon does at its start about the run that the last one died in. */
#pragma once

#include "control/run/queue.h"

/* Ends the runs that were left running, with results made of their completed intervals, and queues
 * again those that have rounds to go. */
void recover_runs(struct queue *queue);

/* Splits the Rx bursts of a port that reflects while a trial runs on it. */
#pragma once

#include "engine/worker.h"

/* Takes over the burst's frames: UDP that belongs to no flow goes to the reflector, and the rest to
 * the receiver. */
void demux_receive(struct queue_ctx *ctx, struct burst *burst);

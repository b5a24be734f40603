/* Sends the flows of one queue, each packet at its time and never before. */
#pragma once

#include "engine/trial.h"

struct flow_replace;

struct sender {
    unsigned count;
    struct flow *polled; /* a list of the flows that have protocol_ops.poll, until the trial ends */
    /* A binary heap: the flow whose next packet is due first is at the top. */
    struct due_flow {
        nanos_t due;
        struct flow *flow;
    } heap[SETTINGS_MAX_STREAMS];
};

/* A flow that has fallen over 100 ms behind its schedule catches up at no more than this many times
 * its rate. It holds for the whole process, as an operator's cap does, and is at first INFINITY. */
void sender_limit_catching_up(double factor);

/* Takes those of the trial's flows that are sent on this queue. */
void sender_begin(struct queue_ctx *ctx, const struct trial *trial);

/* Ends each of this queue's flows that has a successor, at the successor's t0. */
void sender_replace(struct queue_ctx *ctx, const struct flow_replace *replace);

/* Makes a flow due at this time, if it is still sending. */
void sender_reschedule(struct sender *sender, const struct flow *flow, nanos_t due);

/* Finishes every flow at once. */
void sender_halt(struct sender *sender);

static inline bool sender_is_due(const struct sender *sender, nanos_t now)
{
    return sender->count > 0 && sender->heap[0].due <= now;
}

/* Sends one burst of the flow that is due first. Returns whether any packet left. */
bool sender_send(struct queue_ctx *ctx);

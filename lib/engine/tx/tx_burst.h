/* Builds, stamps and sends plain TWAMP or STAMP packets from their templates. This is the fast
 * path: its general twin is send_built() in sender.c, with build() in twamp/extended.c.
 *
 * All of a flow's packets that are due, up to PORT_MAX_BURST, are built together. They leave in
 * groups of the stream's `burst`, each with a fresh stamp. Between groups the Rx queue is polled,
 * so that one reading of the clock stamps both what has just come in and what is about to leave. */
#pragma once

#include "engine/worker.h"

/* How many packets of the flow to take at a time. */
uint16_t tx_burst_size(const struct queue_ctx *ctx, const struct flow *flow);

/* Returns how many packets the port took. due is as for pacer_plan(). tx_times is filled if the
 * flow has protocol_ops.sent. */
uint16_t tx_burst_send(struct queue_ctx *ctx, struct flow *flow, uint16_t count, const nanos_t *due,
                       struct tx_times *tx_times);

/* Gives planned frames to the port, records those that it took, and returns how many. The first has
 * the number flow->sender.seq + offset. */
uint16_t tx_burst_submit(struct queue_ctx *ctx, struct flow *flow, unsigned offset,
                         struct rte_mbuf **frames, uint16_t count, struct tx_times *tx_times);

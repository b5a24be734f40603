/* Builds, stamps and sends the packets of a plain TWAMP or STAMP flow.
 *
 * A volley is all of the flow's packets that are due, up to PORT_MAX_BURST. They are built together
 * and leave in bursts, each with a fresh stamp. Between bursts the receiving queue is polled, so
 * that one reading of the clock stamps both what has just come in and what is about to leave. */
#pragma once

#include "engine/worker.h"

/* How many packets of the flow to take at a time. */
uint16_t tx_burst_size(const struct queue_ctx *ctx, const struct flow *flow);

/* Returns how many the port took. due is as for pacer_plan(). For a flow that is not plain,
 * departure is filled. */
uint16_t tx_burst_send(struct queue_ctx *ctx, struct flow *flow, uint16_t count, const nanos_t *due,
                       struct tx_times *tx_times);

/* Hands over the flow's frames from number `sent + offset` on, whose departure is planned, and
 * records those that the port took. Returns how many. */
uint16_t tx_burst_hand_over(struct queue_ctx *ctx, struct flow *flow, unsigned offset,
                            struct rte_mbuf **frames, uint16_t count, struct tx_times *tx_times);

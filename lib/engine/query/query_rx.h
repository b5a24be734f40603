/* The receiving worker's side of query_tx.h: checks a reply, and passes it to the flow's sender. */
#pragma once

#include "engine/worker.h"

/* protocol_ops.receive_frame of ICMP and DNS. */
void query_rx_frame(struct queue_ctx *ctx, struct flow *flow, enum frame_kind kind,
                    const struct frame_view *view, struct rx_info rx);

/* protocol_ops.received of send-on-receive TWAMP and STAMP, whose replies are recorded as usual. */
void query_rx_received(struct queue_ctx *ctx, const struct flow *flow,
                       const struct record_head *head);

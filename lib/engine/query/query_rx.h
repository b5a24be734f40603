/* The receiving lane's side of an exchange: checks a reply, and tells the flow's sender of it. */
#pragma once

#include "engine/query/query_tx.h"
#include "engine/worker.h"

/* A frame as the port gave it. */
struct reception {
    nanos_t time;
    bool untimed;
    bool unfinished; /* its checksum is; see frame_checksum_is_unfinished() */
};

struct reception query_rx_reception(const struct burst *burst, uint16_t index);

/* For a packet with the addresses of an ICMP or DNS flow. */
void query_rx_take(struct queue_ctx *ctx, struct flow *flow, enum frame_kind kind,
                   const struct frame_view *view, struct reception reception);

/* The TWAMP or STAMP packets of a send-on-receive flow are recorded like any others. */
static inline bool query_rx_needs_notice(const struct flow *flow)
{
    return flow->query_tx && !flow->query_tx->ids;
}

/* Tells their senders of those among the worker's records, from unit `first` on. */
void query_rx_notice(struct queue_ctx *ctx, unsigned first);

/* Takes a FRAME_FRAGMENT, and the DNS reply if this completes one. */
void query_rx_take_fragment(struct queue_ctx *ctx, const struct frame_view *fragment,
                            struct reception reception);

/* The workers' side of a flow whose dialect is not plain: secured, or with extensions. */
#pragma once

#include "engine/tx/pacer.h"
#include "packet/twamp/request.h"

struct flow;
struct queue_ctx;
struct match;
struct neighbours;

struct extended {
    bool in_use;
    _Atomic uint64_t not_authentic; /* these two are any worker's */
    _Atomic uint64_t other_session;
    unsigned queries_sent; /* the control lcore's */
};

/* Fills in the flow's next packets, all of them, and plans their departure. */
void extended_build(struct queue_ctx *ctx, struct flow *flow, struct rte_mbuf **frames,
                    uint16_t count, const nanos_t *due, struct tx_times *tx_times);

/* Records a reply whose headers and checksum are sound, or counts why not. */
void extended_record_reply(struct recorder *recorder, const struct match *match, uint8_t *payload,
                           nanos_t time, bool untimed);

/* For the control lcore: sends the closing query that the flow's notes want next, if any. */
void extended_send_query(struct flow *flow, struct neighbours *neighbours, uint16_t estimate);

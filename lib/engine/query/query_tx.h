/* Flows whose sender must see each reply: ICMP and DNS, whose replies carry only a 16-bit ID, and
 * any flow on the send-on-receive schedule (RFC 8912 9.3.2).
 *
 * A reply may arrive on any queue. That queue's worker checks it (query_rx.h) and puts it on the
 * flow's ring. The sending worker alone then matches it, frees its ID and moves the next send time.
 */
#pragma once

#include "engine/flow.h"
#include "engine/query/query_ids.h"
#include "packet/query/dns.h"
#include "packet/query/echo.h"

struct query_reply {
    nanos_t time;
    uint32_t number; /* an ID, or for TWAMP the sequence number */
    uint16_t size;   /* of an echo's payload */
    uint8_t ttl;
    uint8_t tos;
    uint8_t rcode;
    bool truncated;
    bool untimed;
    bool mismatched; /* a DNS message about another question, which is only counted */
};

/* The flows of a chain (flow_replace.h) share the first one's. */
struct query_tx {
    struct rte_ring *replies;
    struct query_ids *ids; /* NULL for TWAMP and STAMP; only the sending worker follows it */
    struct echo_spec echo;
    struct dns_question question;
    bool on_receive;

    /* Written by the sending worker alone. */
    struct flow *flow; /* the newest of the chain that has begun to send */
    bool lacks_id;
    nanos_t timeout; /* of the reply that is awaited, or NANOS_UNDEFINED */
};

/* protocol_ops.create and destroy. For a flow whose sender must see each reply, create sets
 * flow->query_tx and adds the sending worker's operations to flow->ops. */
int query_tx_create(struct flow *flow, int numa_node, struct error *err);
void query_tx_destroy(struct flow *flow);

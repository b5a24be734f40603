/* Flows whose sender has to hear of each reply: ICMP and DNS, whose replies carry only a 16-bit
 * number, and any flow on the send-on-receive schedule (RFC 8912 9.3.2).
 *
 * A reply may arrive on any lane. That lane checks it and puts it on the flow's ring. The sending
 * lane alone then matches it, frees its number and moves the next send time. */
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

/* The flows of one line (see flow_replace.h) share the first one's. */
struct query_tx {
    struct rte_ring *answers;
    struct query_ids *ids; /* NULL for TWAMP and STAMP; what it points to is the sending lane's */
    struct echo_spec echo;
    struct dns_question question;
    bool on_receive;

    /* The sending lane's. */
    struct flow *flow; /* the newest that has begun */
    bool lacks_id;
    nanos_t timeout; /* of the reply that is awaited, or NANOS_UNDEFINED */
};

/* protocol_ops.create and destroy. For a flow whose sender must see each reply, create sets
 * flow->query_tx and adds the sending worker's operations to flow->ops. */
int query_tx_create(struct flow *flow, int numa_node, struct error *err);
void query_tx_destroy(struct flow *flow);

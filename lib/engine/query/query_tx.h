/* Flows whose sender has to hear of each reply: ICMP and DNS, whose replies carry only a 16-bit
 * number, and any flow on the send-on-receive schedule (RFC 8912 9.3.2).
 *
 * A reply may arrive on any lane. That lane checks it and puts it on the flow's ring. The sending
 * lane alone then matches it, frees its number and moves the next send time. */
#pragma once

#include "engine/query/query_ids.h"
#include "engine/tx/pacer.h"
#include "packet/query/dns.h"
#include "packet/query/echo.h"

/* The most replies that a lane matches in one turn. */
#define QUERY_TX_ANSWERS_PER_TURN 128

struct flow;
struct queue_ctx;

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
    struct flow *flow;     /* the newest that has begun */
    struct query_tx *next; /* on the same lane */
    bool lacks_id;
    nanos_t timeout; /* of the reply that is awaited, or NANOS_UNDEFINED */
};

/* Leaves flow->exchange NULL for a flow that needs none. */
int query_tx_create(struct flow *flow, int numa_node, struct error *err);
void query_tx_destroy(struct query_tx *query_tx);

/* Writes the frame of the ICMP or DNS query that is `ahead` packets past the flow's next one, and
 * returns its length. */
uint16_t query_tx_write(uint8_t *data, const struct flow *flow, uint16_t id, unsigned ahead);

/* The sender's calls, in this order. The first returns how many of `most` packets may leave now;
 * the second is only for a flow with ids; the third comes before the flow's own counts move; the
 * last says when to look at the flow again. */
uint16_t query_tx_admit(struct queue_ctx *ctx, struct flow *flow, uint16_t most);
void query_tx_build(struct queue_ctx *ctx, const struct flow *flow, struct rte_mbuf **frames,
                    uint16_t count, const nanos_t *due, struct tx_times *tx_times);
void query_tx_sent(struct queue_ctx *ctx, struct flow *flow, uint16_t count,
                   const struct tx_times *tx_times);
nanos_t query_tx_due(const struct queue_ctx *ctx, const struct flow *flow);

/* Matches the replies that wait for the lane's flows. Returns whether there were any. */
bool query_tx_collect(struct queue_ctx *ctx);

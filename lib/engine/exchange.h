/* Flows whose sender has to hear of each reply: ICMP and DNS, whose replies carry only a 16-bit
 * number, and any flow on the send-on-receive schedule (RFC 8912 9.3.2).
 *
 * A reply may arrive on any lane. That lane checks it and puts it on the flow's ring. The sending
 * lane alone then matches it, frees its number and moves the next send time. */
#pragma once

#include "engine/outlet.h"
#include "engine/query_ids.h"
#include "packet/dns.h"
#include "packet/echo.h"

/* The most replies that a lane matches in one turn. */
#define EXCHANGE_ANSWERS_PER_TURN 128

struct flow;
struct lane;

struct answer {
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

/* The flows of one line (see succession.h) share the first one's. */
struct exchange {
    struct rte_ring *answers;
    struct query_ids *ids; /* NULL for TWAMP and STAMP; what it points to is the sending lane's */
    struct echo_spec echo;
    struct dns_question question;
    bool on_receive;

    /* The sending lane's. */
    struct flow *flow;     /* the newest that has begun */
    struct exchange *next; /* on the same lane */
    bool lacks_id;
    nanos_t timeout; /* of the reply that is awaited, or NANOS_UNDEFINED */
};

/* Leaves flow->exchange NULL for a flow that needs none. */
int exchange_create(struct flow *flow, int numa_node, struct error *err);
void exchange_destroy(struct exchange *exchange);

/* Writes the frame of the ICMP or DNS query that is `ahead` packets past the flow's next one, and
 * returns its length. */
uint16_t exchange_write(uint8_t *data, const struct flow *flow, uint16_t id, unsigned ahead);

/* The sender's calls, in this order. The first returns how many of `most` packets may leave now;
 * the second is only for a flow with ids; the third comes before the flow's own counts move; the
 * last says when to look at the flow again. */
uint16_t exchange_admit(struct lane *lane, struct flow *flow, uint16_t most);
void exchange_build(struct lane *lane, const struct flow *flow, struct rte_mbuf **frames,
                    uint16_t count, const nanos_t *due, struct departure *departure);
void exchange_sent(struct lane *lane, struct flow *flow, uint16_t count,
                   const struct departure *departure);
nanos_t exchange_due(const struct lane *lane, const struct flow *flow);

/* Matches the replies that wait for the lane's flows. Returns whether there were any. */
bool exchange_collect(struct lane *lane);

/* Checks what arrives on a queue, and records the packets that belong to the trial's flows. */
#pragma once

#include "engine/flow.h"
#include "packet/header_cache.h"

#define RECEIVER_HINTS 1024

/* What is kept of a packet once its headers have been checked. */
struct match {
    struct flow *flow;
    uint16_t l4_length;
    uint8_t version;
    uint8_t ttl;
    uint8_t tos;
};

/* The headers and flow of the last test packet. A frame with the same headers is not parsed. */
struct receiver {
    struct header_cache cache;
    struct match last;
    uint8_t hints[RECEIVER_HINTS]; /* by the hash of a rewritten key, the flow to try first */
};

/* Takes over the burst's frames. */
void receiver_receive(struct queue_ctx *ctx, struct burst *burst);

void receiver_update_residence(struct flow_replies *replies, const union record_unit *units);

/* Call it with each reply's record, to detect a coarse reflector clock. Such a clock gives most
 * replies equal receive and send stamps, and the others a whole tick between them. */
static inline void receiver_check_residence(struct flow *flow, const union record_unit *units)
{
    bool equal = units[2].reflector.sent == units[2].reflector.received;

    if (unlikely(equal !=
                 atomic_load_explicit(&flow->replies.had_equal_stamps, memory_order_relaxed)))
        receiver_update_residence(&flow->replies, units);
}

/* Call it before the flows are freed. */
static inline void receiver_clear_cache(struct receiver *receiver)
{
    receiver->cache.valid = false;
}

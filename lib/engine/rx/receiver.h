/* Checks what arrives on a lane, and records the packets that belong to the trial's flows. */
#pragma once

#include "engine/flow.h"
#include "packet/header_cache.h"

struct burst;
struct queue_ctx;

/* What is cache of a packet once its headers have been checked. */
struct match {
    struct flow *flow;
    uint16_t l4_length;
    uint8_t version;
    uint8_t ttl;
    uint8_t tos;
};

/* Of the last packet. */
struct receiver {
    struct header_cache cache;
    struct match last;
};

/* Takes over the burst's frames. */
void receiver_take(struct queue_ctx *ctx, struct burst *burst);

void receiver_note_coarse_hold(struct flow_replies *replies, const union record_unit *units);

/* For each reply's record. A clock that ticks seldom gives most replies two equal stamps, and the
 * others a whole tick between them. */
static inline void receiver_note_hold(struct flow *flow, const union record_unit *units)
{
    bool equal = units[2].reflector.sent == units[2].reflector.received;

    if (unlikely(equal !=
                 atomic_load_explicit(&flow->replies.had_equal_stamps, memory_order_relaxed)))
        receiver_note_coarse_hold(&flow->replies, units);
}

/* Call it before the flows go. */
static inline void receiver_forget(struct receiver *receiver)
{
    receiver->cache.valid = false;
}

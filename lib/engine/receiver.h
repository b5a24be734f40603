/* Checks what arrives on a lane, and records the packets that belong to the trial's flows. */
#pragma once

#include "engine/flow.h"

struct burst;
struct lane;

#define MATCH_MAX_HEADER 128

/* What is known of a packet once its headers have been checked. */
struct match {
    struct flow *flow;
    uint64_t pseudo_sum;
    uint16_t length; /* of the frame; 0 matches nothing */
    uint16_t l4;
    uint16_t l4_length;
    uint8_t version;
    uint8_t ttl;
    uint8_t tos;
    bool annexed;
};

/* The last packet's headers. The next packet's are mostly the same to the bit, and then need no
 * parsing, no header checksum and no look-up. */
struct receiver {
    struct match last;
    uint8_t header[MATCH_MAX_HEADER];
};

/* Takes over the burst's frames. */
void receiver_take(struct lane *lane, struct burst *burst);

/* Call it before the flows go. */
static inline void receiver_forget(struct receiver *receiver)
{
    receiver->last.length = 0;
}

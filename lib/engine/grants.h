/* The sessions that TWAMP-Control has granted, as workers look them up. */
#pragma once

#include "engine/flow_table.h"
#include "packet/seal.h"

struct grant {
    struct flow_key key; /* of its requests */
    struct dialect dialect;
    const struct seal *seal; /* or NULL */
    uint8_t dscp;
    _Atomic bool started;

    /* A session's packets all come by one queue, and these two are that worker's. */
    _Atomic nanos_t heard; /* NANOS_UNDEFINED until a packet has come */
    uint32_t next_seq;
};

/* In the order of their keys. Workers only read a table: a change makes another. */
struct grants {
    unsigned count;
    struct grant *entries[];
};

/* An empty table with room for `most`, to free(). NULL when memory is short. */
struct grants *grants_create(unsigned most);

/* Fills `to` with the grants of `from`, less this one if it is among them and else with it. */
void grants_toggle(struct grants *to, const struct grants *from, struct grant *grant);

struct flow_key grant_key(const struct ip_address *sender, uint16_t sender_port,
                          const struct ip_address *receiver, uint16_t receiver_port);

/* The grant for a frame that is FRAME_IP or FRAME_DAMAGED, or NULL. */
struct grant *grants_find(const struct grants *grants, const struct frame_view *view);

/* The sessions that TWAMP-Control has granted, as workers look them up. */
#pragma once

#include "engine/flow_table.h"
#include "packet/twamp/packet_auth.h"

struct control_session {
    struct flow_key key; /* of its requests */
    struct packet_format format;
    const struct packet_auth *packet_auth; /* or NULL */
    uint8_t dscp;
    _Atomic bool started;

    /* A session's packets all come by one queue, and these two are that worker's. */
    _Atomic nanos_t heard; /* NANOS_UNDEFINED until a packet has come */
    uint32_t next_seq;
};

/* In the order of their keys. Workers only read a table: a change makes another. */
struct control_sessions {
    unsigned count;
    struct control_session *entries[];
};

/* An empty table with room for `most`, to free(). NULL when memory is short. */
struct control_sessions *control_sessions_create(unsigned most);

/* Fills `to` with the grants of `from`, less this one if it is among them and else with it. */
void control_sessions_toggle(struct control_sessions *to, const struct control_sessions *from,
                             struct control_session *grant);

struct flow_key control_session_key(const struct ip_address *sender, uint16_t sender_port,
                                    const struct ip_address *receiver, uint16_t receiver_port);

/* The grant for a frame that is FRAME_IP or FRAME_DAMAGED, or NULL. */
struct control_session *control_sessions_find(const struct control_sessions *control_sessions,
                                              const struct frame_view *view);

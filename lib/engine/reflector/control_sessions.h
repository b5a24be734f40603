/* The test sessions that TWAMP-Control has accepted, as workers look them up. */
#pragma once

#include "engine/flow_table.h"
#include "packet/twamp/packet_auth.h"

struct control_session {
    struct flow_key key; /* of its requests */
    struct packet_format format;
    const struct packet_auth *packet_auth; /* or NULL */
    uint8_t dscp;
    _Atomic bool started;

    /* The client gave no sender's address, so a NAT may change its port too. The session then has
     * the address of the control connection, and the source port of its first packet. */
    bool behind_nat;
    _Atomic uint16_t heard_port; /* 0 before that packet */

    /* A session's packets all come by one queue, whose worker alone writes heard and next_seq. */
    _Atomic nanos_t heard; /* when the last packet came, or NANOS_UNDEFINED */
    uint32_t next_seq;
};

/* In the order of the receiver's port and address, and then the sender's address and port. Workers
 * only read a table: a change makes another. */
struct control_sessions {
    unsigned count;
    struct control_session *entries[];
};

/* An empty table with room for `most`, to free(). NULL when memory is short. */
struct control_sessions *control_sessions_create(unsigned most);

/* Copies `from` to `to`, removing the session if it is there and adding it if it is not. */
void control_sessions_toggle(struct control_sessions *to, const struct control_sessions *from,
                             struct control_session *session);

struct flow_key control_session_key(const struct ip_address *sender, uint16_t sender_port,
                                    const struct ip_address *receiver, uint16_t receiver_port);

/* The session of a frame that is FRAME_IP or FRAME_DAMAGED, or NULL. */
struct control_session *control_sessions_find(const struct control_sessions *table,
                                              const struct frame_view *view);

/* Whether any session has this address and port of the reflector's. */
bool control_sessions_use_port(const struct control_sessions *table,
                               const struct ip_address *address, uint16_t port);

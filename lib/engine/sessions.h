/* A stateful reflector's table of senders, each with its own count of replies (RFC 8762 4). */
#pragma once

#include "engine/flow_table.h"

struct session {
    struct flow_key key;
    nanos_t heard;
    uint64_t sender_stamp; /* of the last request */
    uint32_t sender_seq;
    uint32_t next_seq;
};

/* With its share of the hash table, whose size is rounded up to a power of two. */
#define SESSION_MEMORY 256

struct sessions;

struct sessions *sessions_create(uint32_t most, nanos_t timeout, int numa_node, struct error *err);
void sessions_destroy(struct sessions *sessions);

/* The session of a request with this number and stamp. *begun says that it is a new one. NULL if
 * the table is full of sessions that are still in use. It does a bounded amount of work. */
struct session *sessions_touch(struct sessions *sessions, const struct flow_key *key,
                               uint32_t sender_seq, uint64_t sender_stamp, nanos_t now,
                               bool *begun);

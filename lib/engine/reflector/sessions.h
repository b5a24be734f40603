/* A stateful reflector's table of senders, each with its own count of replies (RFC 8762 4). */
#pragma once

#include "engine/flow_table.h"

enum follow_up_state { FOLLOW_UP_NONE, FOLLOW_UP_AWAITED, FOLLOW_UP_KNOWN };

/* What Direct Measurement and Follow-Up Telemetry tell of a session (RFC 8972 4.5 and 4.7). */
struct session_history {
    nanos_t last_sent;
    nanos_t step; /* from the timeline to the clock of the last reply's stamps */
    uint32_t last_seq;
    uint32_t awaited; /* the last reply's index in pacer.awaited */
    uint32_t received;
    uint32_t replied;
    enum follow_up_state state; /* of last_sent */
    bool sender_counts;         /* it has given a count other than 0 */
};

struct reflector_session {
    struct flow_key key;
    nanos_t last_seen;
    uint64_t sender_stamp; /* of the last request */
    uint32_t sender_seq;
    uint32_t next_seq;
    struct session_history history;
};

/* Whether this request begins a new session. A sender that starts again from the same port has
 * gone back to number 0 while its clock went on. A delayed or duplicated packet 0 has an old stamp,
 * and a wrap comes from a high number. */
static inline bool session_is_over(const struct reflector_session *session, nanos_t timeout,
                                   uint32_t seq, uint64_t stamp, nanos_t now)
{
    return now - session->last_seen > timeout || (seq == 0 && (int32_t)session->sender_seq > 0 &&
                                                  (int64_t)(stamp - session->sender_stamp) > 0);
}

static inline void session_update(struct reflector_session *session, uint32_t seq, uint64_t stamp,
                                  nanos_t now)
{
    session->last_seen = now;
    session->sender_seq = seq;
    session->sender_stamp = stamp;
}

/* Bytes for a session, with its share of the hash table, whose size is rounded up to a power of
 * two. */
#define SESSION_MEMORY 256

struct sessions;

struct sessions *sessions_create(uint32_t most, nanos_t timeout, int numa_node, struct error *err);
void sessions_destroy(struct sessions *sessions);

/* The session of a request with this number and stamp. *begun says that it is a new one. NULL if
 * the table is full of sessions that are still in use. It does a bounded amount of work. */
struct reflector_session *sessions_touch(struct sessions *sessions, const struct flow_key *key,
                                         uint32_t sender_seq, uint64_t sender_stamp, nanos_t now,
                                         bool *begun);

uint32_t sessions_index(const struct sessions *sessions, const struct reflector_session *session);

/* The send stamp of a reply has come back, or is NANOS_UNDEFINED. sessions may be NULL. */
void sessions_set_tx_stamp(struct sessions *sessions, uint32_t index, uint32_t awaited,
                           nanos_t stamp);

#include "engine/reflector/sessions.h"

#include <rte_hash.h>
#include <rte_malloc.h>

/* How many entries one newcomer looks at for an idle one, when the table is full. */
#define SWEEP_STEPS 64

struct sessions {
    struct rte_hash *hash;
    struct reflector_session *last;
    nanos_t timeout;
    uint32_t most;
    uint32_t count;
    uint32_t sweep;
    struct reflector_session entries[];
};

struct sessions *sessions_create(uint32_t most, nanos_t timeout, int numa_node, struct error *err)
{
    struct sessions *sessions = rte_zmalloc_socket(
        "sessions", sizeof(*sessions) + most * sizeof(*sessions->entries), 0, numa_node);

    if (sessions)
        sessions->hash = flow_hash_create(most, numa_node);
    if (!sessions || !sessions->hash) {
        rte_free(sessions);
        error_set(err, STATUS_CANNOT_MEASURE,
                  "there is no memory for %u sessions; lower --max-sessions", most);
        return NULL;
    }
    sessions->most = most;
    sessions->timeout = timeout;
    return sessions;
}

void sessions_destroy(struct sessions *sessions)
{
    if (sessions)
        rte_hash_free(sessions->hash);
    rte_free(sessions);
}

static struct reflector_session *free_entry(struct sessions *sessions, nanos_t now)
{
    if (sessions->count < sessions->most)
        return &sessions->entries[sessions->count++];
    for (unsigned step = 0; step < SWEEP_STEPS; step++) {
        struct reflector_session *session = &sessions->entries[sessions->sweep];

        sessions->sweep = (sessions->sweep + 1) % sessions->most;
        if (now - session->last_seen > sessions->timeout) {
            rte_hash_del_key(sessions->hash, &session->key);
            return session;
        }
    }
    return NULL;
}

static struct reflector_session *find(const struct sessions *sessions, const struct flow_key *key)
{
    void *session;

    if (sessions->last && memcmp(&sessions->last->key, key, sizeof(*key)) == 0)
        return sessions->last;
    return rte_hash_lookup_data(sessions->hash, key, &session) < 0 ? NULL : session;
}

struct reflector_session *sessions_touch(struct sessions *sessions, const struct flow_key *key,
                                         uint32_t sender_seq, uint64_t sender_stamp, nanos_t now,
                                         bool *begun)
{
    struct reflector_session *session = find(sessions, key);

    *begun = !session || session_is_over(session, sessions->timeout, sender_seq, sender_stamp, now);
    if (!session) {
        session = free_entry(sessions, now);
        if (!session)
            return NULL;
        rte_hash_add_key_data(sessions->hash, key, session);
    }
    if (*begun)
        *session = (struct reflector_session){.key = *key};
    session_update(session, sender_seq, sender_stamp, now);
    return sessions->last = session;
}

uint32_t sessions_index(const struct sessions *sessions, const struct reflector_session *session)
{
    return (uint32_t)(session - sessions->entries);
}

void sessions_set_tx_stamp(struct sessions *sessions, uint32_t index, uint32_t awaited,
                           nanos_t stamp)
{
    struct session_history *history =
        sessions && index < sessions->count ? &sessions->entries[index].history : NULL;

    if (!history || history->state != FOLLOW_UP_AWAITED || history->awaited != awaited)
        return;
    history->state = stamp == NANOS_UNDEFINED ? FOLLOW_UP_NONE : FOLLOW_UP_KNOWN;
    history->last_sent = stamp;
}

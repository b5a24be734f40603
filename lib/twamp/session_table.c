#include "twamp/session_table.h"

#include <stdlib.h>

/* Offered when the port that was asked for cannot be had. */
#define SPARE_PORT_FIRST 18760
#define SPARE_PORT_COUNT 1024
#define SPARE_PORT_TRIES 32

/* From this many sessions on, one address gets at most half. */
#define SHARED_FROM 8

static void remove_session(struct session_table *sessions, struct test_session **link)
{
    struct test_session *session = *link;

    *link = session->next;
    sessions->count--;
    sessions->hooks.close(sessions->hooks.arg, session);
    packet_auth_destroy(session->packet_auth);
    free(session);
}

/* Whether the packets of two sessions could not be told apart. */
static bool same_packets(const struct test_session *one, const struct test_session *other)
{
    const struct session_request *a = &one->request, *b = &other->request;

    /* Behind a NAT a sender may have any port, and only a key tells its session. */
    bool any_port =
        (one->behind_nat || other->behind_nat) && !one->packet_auth && !other->packet_auth;

    return (a->sender_port == b->sender_port || any_port) && a->receiver_port == b->receiver_port &&
           ip_address_equal(&a->sender, &b->sender) && ip_address_equal(&a->receiver, &b->receiver);
}

/* A client's own stopped session gives way, so that it can test again at once on the same ports. */
static bool evict_stopped(struct session_table *sessions, const struct test_session *wanted)
{
    for (struct test_session **link = &sessions->first; *link;) {
        if (!same_packets(*link, wanted))
            link = &(*link)->next;
        else if ((*link)->state == SESSION_STOPPED &&
                 ip_address_equal(&(*link)->client, &wanted->client))
            remove_session(sessions, link);
        else
            return false;
    }
    return true;
}

static uint32_t count_of(const struct session_table *sessions, const struct ip_address *client)
{
    uint32_t count = 0;

    for (const struct test_session *session = sessions->first; session; session = session->next)
        count += ip_address_equal(&session->client, client);
    return count;
}

/* Ends the session that was stopped longest ago: of that client, or of any if that is NULL. Such a
 * session only waits for stragglers. */
static bool evict_oldest_stopped(struct session_table *sessions, const struct ip_address *client)
{
    struct test_session **oldest = NULL;

    for (struct test_session **link = &sessions->first; *link; link = &(*link)->next)
        if ((*link)->state == SESSION_STOPPED &&
            (!client || ip_address_equal(&(*link)->client, client)) &&
            (!oldest || (*link)->since <= (*oldest)->since))
            oldest = link;
    if (oldest)
        remove_session(sessions, oldest);
    return oldest;
}

/* NULL if there is room for another session of this client's, and else why not. */
static const char *make_room(struct session_table *sessions, const struct ip_address *client)
{
    uint32_t held = count_of(sessions, client);

    if (sessions->most >= SHARED_FROM && 2 * held >= sessions->most &&
        !evict_oldest_stopped(sessions, client))
        return "it has half of --max-control-sessions already";
    if (sessions->count >= sessions->most &&
        (2 * held >= sessions->most || !evict_oldest_stopped(sessions, NULL)))
        return "the server has as many sessions as --max-control-sessions allows";
    return NULL;
}

static enum accept open_on_some_port(struct session_table *sessions, struct test_session *session,
                                     const char **why)
{
    enum accept accept = ACCEPT_TEMPORARY_LIMIT;

    for (unsigned tries = 0; accept == ACCEPT_TEMPORARY_LIMIT && tries <= SPARE_PORT_TRIES;
         tries++) {
        if (tries > 0 || session->request.receiver_port == 0)
            session->request.receiver_port =
                SPARE_PORT_FIRST + sessions->port_turn++ % SPARE_PORT_COUNT;
        *why = "no UDP port is free";
        if (!evict_stopped(sessions, session))
            continue;
        if ((*why = make_room(sessions, &session->client)))
            break;
        *why = "no UDP port is free";
        accept = sessions->hooks.open(sessions->hooks.arg, session, why);
    }
    return accept;
}

enum accept session_table_admit(struct session_table *sessions, struct test_session *wanted,
                                nanos_t now, const char **why)
{
    struct test_session *session = malloc(sizeof(*session));
    enum accept accept = ACCEPT_INTERNAL_ERROR;

    *why = "memory ran out";
    if (session) {
        *session = *wanted;
        session->state = SESSION_REQUESTED;
        session->since = now;
        accept = open_on_some_port(sessions, session, why);
    }
    if (accept != ACCEPT_OK) {
        packet_auth_destroy(wanted->packet_auth);
        free(session);
        return accept;
    }
    wanted->request.receiver_port = session->request.receiver_port;
    session->next = sessions->first;
    sessions->first = session;
    sessions->count++;
    return ACCEPT_OK;
}

void session_table_start(struct session_table *sessions, const void *owner, nanos_t now)
{
    for (struct test_session *session = sessions->first; session; session = session->next) {
        if (session->owner != owner || session->state != SESSION_REQUESTED)
            continue;
        session->state = SESSION_STARTED;
        session->since = now;
        sessions->hooks.start(sessions->hooks.arg, session);
    }
}

void session_table_stop(struct session_table *sessions, const void *owner, nanos_t now)
{
    for (struct test_session **link = &sessions->first; *link;) {
        struct test_session *session = *link;

        if (session->owner == owner && session->state == SESSION_REQUESTED) {
            remove_session(sessions, link);
            continue;
        }
        if (session->owner == owner) {
            session->owner = NULL;
            session->state = SESSION_STOPPED;
            session->since = now;
        }
        link = &session->next;
    }
}

bool session_table_is_testing(const struct session_table *sessions, const void *owner)
{
    for (const struct test_session *session = sessions->first; session; session = session->next)
        if (session->owner == owner && session->state == SESSION_STARTED)
            return true;
    return false;
}

static bool has_lapsed(const struct session_table *sessions, const struct test_session *session,
                       nanos_t now)
{
    nanos_t since = session->since;

    if (session->state == SESSION_REQUESTED)
        return false;
    if (session->state == SESSION_STOPPED)
        return now - since > session->request.timeout || now - since > sessions->refwait;

    nanos_t heard = sessions->hooks.heard(sessions->hooks.arg, session);
    return now - (heard > since ? heard : since) > sessions->refwait;
}

void session_table_expire(struct session_table *sessions, nanos_t now)
{
    for (struct test_session **link = &sessions->first; *link;) {
        if (now == NANOS_NEVER || has_lapsed(sessions, *link, now))
            remove_session(sessions, link);
        else
            link = &(*link)->next;
    }
}

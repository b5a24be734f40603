#include "twamp/roster.h"

#include <stdlib.h>

/* Offered when the port that was asked for cannot be had. */
#define SPARE_PORT_FIRST 18760
#define SPARE_PORT_COUNT 1024
#define SPARE_PORT_TRIES 32

static void remove_session(struct roster *roster, struct test_session **link)
{
    struct test_session *session = *link;

    *link = session->next;
    roster->count--;
    roster->hooks.close(roster->hooks.context, session);
    seal_destroy(session->seal);
    free(session);
}

static bool same_packets(const struct session_request *a, const struct session_request *b)
{
    return a->sender_port == b->sender_port && a->receiver_port == b->receiver_port &&
           ip_address_equal(&a->sender, &b->sender) && ip_address_equal(&a->receiver, &b->receiver);
}

/* A client's own stopped session gives way, so that it can test again at once on the same ports. */
static bool clear_the_way(struct roster *roster, const struct test_session *wanted)
{
    for (struct test_session **link = &roster->first; *link; link = &(*link)->next) {
        if (!same_packets(&(*link)->request, &wanted->request))
            continue;
        if ((*link)->state != SESSION_STOPPED ||
            !ip_address_equal(&(*link)->client, &wanted->client))
            return false;
        remove_session(roster, link);
        break;
    }
    return true;
}

static enum accept open_on_some_port(struct roster *roster, struct test_session *session,
                                     const char **why)
{
    enum accept accept = ACCEPT_TEMPORARY_LIMIT;

    for (unsigned tries = 0; accept == ACCEPT_TEMPORARY_LIMIT && tries <= SPARE_PORT_TRIES;
         tries++) {
        if (tries > 0 || session->request.receiver_port == 0)
            session->request.receiver_port =
                SPARE_PORT_FIRST + roster->port_turn++ % SPARE_PORT_COUNT;
        *why = "no UDP port is free";
        if (!clear_the_way(roster, session))
            continue;
        *why = "the server has as many sessions as --max-control-sessions allows";
        if (roster->count >= roster->most)
            break;
        accept = roster->hooks.open(roster->hooks.context, session, why);
    }
    return accept;
}

enum accept roster_admit(struct roster *roster, struct test_session *wanted, nanos_t now,
                         const char **why)
{
    struct test_session *session = malloc(sizeof(*session));
    enum accept accept = ACCEPT_INTERNAL_ERROR;

    *why = "memory ran out";
    if (session) {
        *session = *wanted;
        session->state = SESSION_REQUESTED;
        session->since = now;
        accept = open_on_some_port(roster, session, why);
    }
    if (accept != ACCEPT_OK) {
        seal_destroy(wanted->seal);
        free(session);
        return accept;
    }
    wanted->request.receiver_port = session->request.receiver_port;
    session->next = roster->first;
    roster->first = session;
    roster->count++;
    return ACCEPT_OK;
}

void roster_start(struct roster *roster, const void *owner, nanos_t now)
{
    for (struct test_session *session = roster->first; session; session = session->next) {
        if (session->owner != owner || session->state != SESSION_REQUESTED)
            continue;
        session->state = SESSION_STARTED;
        session->since = now;
        roster->hooks.start(roster->hooks.context, session);
    }
}

void roster_stop(struct roster *roster, const void *owner, nanos_t now)
{
    for (struct test_session **link = &roster->first; *link;) {
        struct test_session *session = *link;

        if (session->owner == owner && session->state == SESSION_REQUESTED) {
            remove_session(roster, link);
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

bool roster_is_testing(const struct roster *roster, const void *owner)
{
    for (const struct test_session *session = roster->first; session; session = session->next)
        if (session->owner == owner && session->state == SESSION_STARTED)
            return true;
    return false;
}

static bool has_lapsed(const struct roster *roster, const struct test_session *session, nanos_t now)
{
    nanos_t since = session->since;

    if (session->state == SESSION_REQUESTED)
        return false;
    if (session->state == SESSION_STOPPED)
        return now - since > session->request.timeout || now - since > roster->refwait;

    nanos_t heard = roster->hooks.heard(roster->hooks.context, session);
    return now - (heard > since ? heard : since) > roster->refwait;
}

void roster_expire(struct roster *roster, nanos_t now)
{
    for (struct test_session **link = &roster->first; *link;) {
        if (now == NANOS_NEVER || has_lapsed(roster, *link, now))
            remove_session(roster, link);
        else
            link = &(*link)->next;
    }
}

/* A server's test sessions, from their request until they lapse, which may be after their
 * connection has gone. */
#pragma once

#include "twamp/message.h"

enum session_state { SESSION_REQUESTED, SESSION_STARTED, SESSION_STOPPED };

struct test_session {
    struct session_request request; /* with its addresses filled in, and the port that it got */
    bool behind_nat; /* the request had no sender's address, so its port may change on the way */
    struct packet_format format;
    uint8_t sid[SID_SIZE];
    struct packet_auth *packet_auth; /* NULL unless test packets are secured */
    void *reflected;                 /* for the hooks' own use */

    struct ip_address client;
    const void *owner; /* its connection, until it is stopped */
    enum session_state state;
    nanos_t since; /* in this state */
    struct test_session *next;
};

/* The Session-Reflector, as the server drives it. */
struct reflector_hooks {
    void *arg;
    /* Makes ready, but does not yet answer. ACCEPT_TEMPORARY_LIMIT says that the receiver's port is
     * taken, and another will be tried. With any refusal it sets *why. */
    enum accept (*open)(void *arg, struct test_session *session, const char **why);
    void (*start)(void *arg, struct test_session *session);
    /* When its last test packet came, or NANOS_UNDEFINED. */
    nanos_t (*heard)(void *arg, const struct test_session *session);
    /* Once this returns, nothing may use the session or its packet_auth. */
    void (*close)(void *arg, struct test_session *session);
};

/* Fill in hooks, most and refwait, and leave the rest zero. */
struct session_table {
    struct reflector_hooks hooks;
    uint32_t most;
    nanos_t refwait; /* it also bounds a session's own timeout */

    struct test_session *first;
    uint32_t count;
    uint16_t port_turn;
};

/* Copies `wanted`, and on success sets its port. It takes over the packet_auth either way. */
enum accept session_table_admit(struct session_table *sessions, struct test_session *wanted,
                                nanos_t now, const char **why);

/* Starting and stopping act on all of one connection's sessions. */
void session_table_start(struct session_table *sessions, const void *owner, nanos_t now);
void session_table_stop(struct session_table *sessions, const void *owner, nanos_t now);

/* Whether the connection has a session that is started and has not lapsed. */
bool session_table_is_testing(const struct session_table *sessions, const void *owner);

/* Ends the sessions whose time is up. NANOS_NEVER ends them all. */
void session_table_expire(struct session_table *sessions, nanos_t now);

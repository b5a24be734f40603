#include "twamp/server.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "twamp/tcp.h"

/* What one poll gives one socket, so that no client can hold up the others. */
#define STEPS_PER_POLL 8

#define TICK_PERIOD (20 * MILLISECOND)
#define LOG_LINES_PER_SECOND 50

struct server_connection {
    int socket;
    struct server_fsm fsm;
};

struct server {
    struct server_config config;
    struct server_counts counts;
    int listeners[SERVER_MAX_LISTENERS];
    unsigned listener_count;
    struct server_connection *connections[SERVER_MAX_CONNECTIONS];
    unsigned connection_count;
    struct pollfd polled[SERVER_MAX_CONNECTIONS + SERVER_MAX_LISTENERS];
    nanos_t now;
    nanos_t ticked;
    nanos_t log_second;
    unsigned log_lines;
};

struct server *server_create(const struct server_config *config, struct error *err)
{
    struct server *server = calloc(1, sizeof(*server));

    if (server)
        server->config = *config;
    else
        error_no_memory(err);
    return server;
}

void server_add_listener(struct server *server, int socket)
{
    server->listeners[server->listener_count++] = socket;
}

static void log_line(struct server *server, const struct ip_address *client, const char *note)
{
    char line[384];

    if (server->now / SECOND != server->log_second) {
        server->log_second = server->now / SECOND;
        server->log_lines = 0;
    }
    if (++server->log_lines > LOG_LINES_PER_SECOND)
        return;
    snprintf(line, sizeof(line), "TWAMP client %s: %s%s", ip_address_text(client).text, note,
             server->log_lines == LOG_LINES_PER_SECOND ? " (no more is logged this second)" : "");
    server->config.log(server->config.arg, line);
}

/* Closing a socket with unread data resets the connection, and the last answer could be lost. */
static void close_gracefully(int socket)
{
    uint8_t unread[4096];

    recv(socket, unread, sizeof(unread), MSG_DONTWAIT);
    close(socket);
}

static void drop(struct server *server, unsigned index)
{
    struct server_connection *connection = server->connections[index];

    server->counts.refused += !connection->fsm.set_up;
    server_fsm_end(&connection->fsm, server->now);
    close_gracefully(connection->socket);
    free(connection);
    server->connections[index] = server->connections[--server->connection_count];
}

/* False if the connection is over. Only a client that never reads fills the socket's buffer. */
static bool apply_outcome(struct server *server, struct server_connection *connection,
                          const struct fsm_outcome *outcome)
{
    if (outcome->note[0])
        log_line(server, &connection->fsm.client, outcome->note);
    if (outcome->answer_size > 0 &&
        send(connection->socket, outcome->answer, outcome->answer_size,
             MSG_NOSIGNAL | MSG_DONTWAIT) != (ssize_t)outcome->answer_size)
        return false;
    return !outcome->over;
}

static const char *refusal_reason(const struct server *server, const struct ip_address *client)
{
    unsigned same = 0;

    if (!server->config.allows(server->config.arg, client))
        return "refused: it is outside --allow";
    if (server->connection_count == server->config.max_connections)
        return "refused: the server has as many connections as --max-control-connections allows";
    for (unsigned i = 0; i < server->connection_count; i++)
        same += ip_address_equal(&server->connections[i]->fsm.client, client);
    if (2 * same >= server->config.max_connections)
        return "refused: it has half of --max-control-connections already";
    return NULL;
}

static void add_connection(struct server *server, int socket, const struct ip_address *client,
                           const struct ip_address *local)
{
    const char *objection = refusal_reason(server, client);
    struct server_connection *connection = objection ? NULL : malloc(sizeof(*connection));
    struct fsm_outcome outcome = {0};

    server->counts.connections++;
    if (!connection) {
        /* RFC 4656 3.1: a greeting without modes. */
        send(socket, outcome.answer, GREETING_SIZE, MSG_NOSIGNAL | MSG_DONTWAIT);
        close_gracefully(socket);
        server->counts.refused++;
        log_line(server, client, objection ? objection : "refused: memory ran out");
        return;
    }
    connection->socket = socket;
    server->connections[server->connection_count++] = connection;
    server_fsm_begin(&connection->fsm, &server->config.service, client, local, server->now,
                     &outcome);
    if (!apply_outcome(server, connection, &outcome))
        drop(server, server->connection_count - 1);
}

static void accept_connections(struct server *server, int listener)
{
    struct ip_address client;
    struct ip_address local;
    int socket;

    for (unsigned step = 0;
         step < STEPS_PER_POLL && (socket = tcp_accept(listener, &client, &local)) >= 0; step++)
        add_connection(server, socket, &client, &local);
}

/* False if the connection is over. */
static bool read_from(struct server *server, struct server_connection *connection)
{
    for (unsigned step = 0; step < STEPS_PER_POLL; step++) {
        uint8_t bytes[SETUP_SIZE];
        struct fsm_outcome outcome;
        ssize_t got =
            recv(connection->socket, bytes, server_fsm_room(&connection->fsm), MSG_DONTWAIT);

        if (got <= 0)
            return got < 0 && (errno == EAGAIN || errno == EINTR);
        server_fsm_receive(&connection->fsm, bytes, (size_t)got, server->now, &outcome);
        if (!apply_outcome(server, connection, &outcome))
            return false;
    }
    return true;
}

static void tick(struct server *server)
{
    session_table_expire(&server->config.service.sessions, server->now);
    for (unsigned i = server->connection_count; i-- > 0;) {
        struct fsm_outcome outcome;

        server_fsm_tick(&server->connections[i]->fsm, server->now, &outcome);
        if (!apply_outcome(server, server->connections[i], &outcome))
            drop(server, i);
    }
    server->ticked = server->now;
}

void server_poll(struct server *server, nanos_t now)
{
    struct pollfd *listeners = server->polled + server->connection_count;

    server->now = now;
    for (unsigned i = 0; i < server->connection_count; i++)
        server->polled[i] = (struct pollfd){server->connections[i]->socket, POLLIN, 0};
    for (unsigned i = 0; i < server->listener_count; i++)
        listeners[i] = (struct pollfd){server->listeners[i], POLLIN, 0};
    if (poll(server->polled, server->connection_count + server->listener_count, 0) > 0) {
        /* Backwards, since dropping one moves the last into its place. */
        for (unsigned i = server->connection_count; i-- > 0;)
            if (server->polled[i].revents && !read_from(server, server->connections[i]))
                drop(server, i);
        for (unsigned i = 0; i < server->listener_count; i++)
            if (listeners[i].revents)
                accept_connections(server, server->listeners[i]);
    }
    if (now - server->ticked >= TICK_PERIOD)
        tick(server);
}

struct server_counts server_counts(const struct server *server)
{
    return server->counts;
}

void server_destroy(struct server *server)
{
    if (!server)
        return;
    for (unsigned i = server->connection_count; i-- > 0;)
        drop(server, i);
    session_table_expire(&server->config.service.sessions, NANOS_NEVER);
    for (unsigned i = 0; i < server->listener_count; i++)
        close(server->listeners[i]);
    free(server);
}

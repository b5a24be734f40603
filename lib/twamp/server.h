/* The TWAMP-Control server: its sockets and its limits. It never blocks. */
#pragma once

#include "settings/twamp.h"
#include "twamp/server_fsm.h"

#define SERVER_MAX_LISTENERS 64
#define SERVER_MAX_CONNECTIONS SETTINGS_MAX_CONTROL_CONNECTIONS

struct server_config {
    struct server_service service;
    unsigned max_connections; /* one client address may have half of them */
    void *arg;
    bool (*allows)(void *arg, const struct ip_address *client);
    void (*log)(void *arg, const char *line);
};

struct server_counts {
    uint64_t connections;
    uint64_t refused; /* connections that were not set up, whoever's choice that was */
};

struct server;

struct server *server_create(const struct server_config *config, struct error *err);

/* Ends every connection and session. Takes NULL too. */
void server_destroy(struct server *server);

/* Takes over a non-blocking socket that listens. At most SERVER_MAX_LISTENERS. */
void server_add_listener(struct server *server, int socket);

/* Does what is due. Call it every few milliseconds. */
void server_poll(struct server *server, nanos_t now);

struct server_counts server_counts(const struct server *server);

/* A server's side of TWAMP-Control with no sockets, no reflector and invented time. */
#pragma once

#include "twamp/server_fsm.h"

struct fake_server {
    struct keys keys;
    struct server_service service;
    struct server_fsm fsm;
    nanos_t heard; /* what the reflector says of every session's last packet */
};

/* It offers all modes, waits 10 s for a message, 100 s for a command and 50 s for a test packet. */
void fake_server_open(struct fake_server *server, const char *key_file, nanos_t now);
void fake_server_close(struct fake_server *server);

/* Returns the outcome of the last byte. */
struct fsm_outcome fake_server_receive(struct fake_server *server, const uint8_t *bytes,
                                       size_t size, nanos_t now);

/* Whether the connection is still open at this time. */
bool fake_server_survives(struct fake_server *server, nanos_t now);

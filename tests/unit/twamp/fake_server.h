/* A server's side of TWAMP-Control with no sockets, no reflector and invented time. */
#pragma once

#include "twamp/server_fsm.h"

struct desk {
    struct keys keys;
    struct server_service service;
    struct server_fsm fsm;
    nanos_t heard; /* what the reflector says of every session's last packet */
};

/* It offers all modes, waits 10 s for a message, 100 s for a command and 50 s for a test packet. */
void desk_open(struct desk *desk, const char *key_file, nanos_t now);
void desk_close(struct desk *desk);

/* Returns the outcome of the last byte. */
struct fsm_outcome desk_hear(struct desk *desk, const uint8_t *bytes, size_t size, nanos_t now);

/* Whether the connection is still open at this time. */
bool desk_survives(struct desk *desk, nanos_t now);

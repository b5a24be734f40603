/* The server's side of one TWAMP-Control connection (RFC 5357 3), without the socket. */
#pragma once

#include "twamp/channel.h"
#include "twamp/session_table.h"

/* What all of a server's connections share. */
struct server_service {
    uint32_t modes; /* the security modes on offer */
    const struct keys *keys;
    nanos_t started;
    nanos_t timeout;  /* for setting up, and for the rest of a message that has begun */
    nanos_t servwait; /* for the next command while no test runs */
    struct session_table sessions;
};

struct server_fsm {
    struct server_service *service;
    struct ip_address client;
    struct ip_address local;
    uint8_t greeting[GREETING_SIZE];
    bool set_up;
    struct packet_format format;
    struct session_keys keys;
    struct channel in;
    struct channel out;
    uint32_t requested; /* sessions that were accepted since the last Start-Sessions */
    uint32_t started;
    nanos_t waiting_since;

    uint8_t message[SETUP_SIZE]; /* the one that is coming in */
    size_t have;
    size_t needed;
};

/* What the server is to do after a step. */
struct fsm_outcome {
    uint8_t answer[GREETING_SIZE];
    size_t answer_size;
    bool over;      /* close the connection, after the answer */
    char note[256]; /* for the log, or empty */
};

/* The outcome holds the greeting. */
void server_fsm_begin(struct server_fsm *fsm, struct server_service *service,
                      const struct ip_address *client, const struct ip_address *local, nanos_t now,
                      struct fsm_outcome *outcome);

/* How many bytes it can take next: never 0. */
static inline size_t server_fsm_room(const struct server_fsm *fsm)
{
    return fsm->needed - fsm->have;
}

void server_fsm_receive(struct server_fsm *fsm, const uint8_t *bytes, size_t size, nanos_t now,
                        struct fsm_outcome *outcome);

/* Call it now and then. It ends a connection on which the client has been silent too long. */
void server_fsm_tick(struct server_fsm *fsm, nanos_t now, struct fsm_outcome *outcome);

/* Its sessions are stopped as by Stop-Sessions. */
void server_fsm_end(struct server_fsm *fsm, nanos_t now);

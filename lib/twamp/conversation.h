/* The server's side of one TWAMP-Control connection (RFC 5357 3), without the socket. */
#pragma once

#include "twamp/channel.h"
#include "twamp/roster.h"

/* What all of a server's connections share. */
struct service {
    uint32_t modes; /* the security modes on offer */
    const struct keys *keys;
    nanos_t started;
    nanos_t timeout;  /* for setting up, and for the rest of a message that has begun */
    nanos_t servwait; /* for the next command while no test runs */
    struct roster roster;
};

struct conversation {
    struct service *service;
    struct ip_address client;
    struct ip_address local;
    uint8_t greeting[GREETING_SIZE];
    bool set_up;
    struct dialect dialect;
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
struct outcome {
    uint8_t answer[GREETING_SIZE];
    size_t answer_size;
    bool over;      /* close the connection, after the answer */
    char note[256]; /* for the log, or empty */
};

/* The outcome holds the greeting. */
void conversation_begin(struct conversation *conversation, struct service *service,
                        const struct ip_address *client, const struct ip_address *local,
                        nanos_t now, struct outcome *outcome);

/* How many bytes it can take next: never 0. */
static inline size_t conversation_room(const struct conversation *conversation)
{
    return conversation->needed - conversation->have;
}

void conversation_hear(struct conversation *conversation, const uint8_t *bytes, size_t size,
                       nanos_t now, struct outcome *outcome);

/* Call it now and then. It ends a conversation in which the client has been silent too long. */
void conversation_tick(struct conversation *conversation, nanos_t now, struct outcome *outcome);

/* Its sessions are stopped as by Stop-Sessions. */
void conversation_end(struct conversation *conversation, nanos_t now);

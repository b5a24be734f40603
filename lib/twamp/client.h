/* The Control-Client (RFC 5357 3). Every call waits for the server, at most `timeout` a message. */
#pragma once

#include "twamp/keys.h"

struct twamp_client_config {
    struct packet_format format; /* the modes to ask for */
    const char *key_id;
    const struct secret *secret; /* NULL in open mode */
    uint32_t max_count;          /* of the key derivation */
    nanos_t timeout;
    /* Called while there is nothing to read, and should take a moment. False gives up. */
    bool (*wait)(void *arg);
    void *arg;
};

struct twamp_client;

/* Sets the connection up. It takes over a non-blocking socket that is connecting or connected, even
 * if it fails. `server` names the peer in messages. The secret is not needed afterwards. */
struct twamp_client *twamp_client_open(int socket, const char *server,
                                       const struct twamp_client_config *config, struct error *err);

/* What the server granted. */
struct session_grant {
    bool refused; /* after a failure: the server would not have this request, but may another */
    bool closed;  /* and it has closed the connection */
    uint16_t port;
    uint8_t sid[SID_SIZE];
    struct packet_auth
        *packet_auth; /* the caller's to destroy; NULL unless test packets are secured */
};

int twamp_client_request(struct twamp_client *client, const struct session_request *request,
                         struct session_grant *grant, struct error *err);

/* Starts all the sessions that were granted. */
int twamp_client_start(struct twamp_client *client, struct error *err);

/* Without waiting: fails if the server has closed the connection or spoken out of turn. */
int twamp_client_check(struct twamp_client *client, struct error *err);

/* Stops the sessions, if they were started, and closes the connection. Takes NULL too. */
void twamp_client_close(struct twamp_client *client);

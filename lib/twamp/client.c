#include "twamp/client.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "clock/host.h"
#include "packet/wire.h"
#include "twamp/channel.h"

struct twamp_client {
    int socket;
    char server[96];
    struct twamp_client_config config;
    struct session_keys keys;
    struct channel out;
    struct channel in;
    uint32_t sessions;
    bool started;
    bool closed; /* by the server */
};

/* Puts the server's name before the message in err. */
static int name_server(const struct twamp_client *client, struct error *err)
{
    return error_prefix(err, "TWAMP server %s", client->server);
}

#define FAIL(client, err, ...)                                                                     \
    (error_set(err, STATUS_CANNOT_MEASURE, __VA_ARGS__), name_server(client, err))

static int connection_failed(struct twamp_client *client, int cause, const char *what,
                             struct error *err)
{
    if (cause == ECONNREFUSED)
        return FAIL(client, err,
                    "connection refused; start its TWAMP server, check control_port, or leave out "
                    "twamp_control for a TWAMP Light reflector");
    client->closed = cause == 0 || cause == ECONNRESET || cause == EPIPE;
    if (client->closed)
        return FAIL(client, err, "it closed the connection before %s; its log may say why", what);
    return FAIL(client, err, "%s before %s; check the route to it", strerror(cause), what);
}

static int receive(struct twamp_client *client, uint8_t *message, size_t size, const char *what,
                   struct error *err)
{
    nanos_t deadline = host_kernel_now() + client->config.timeout;

    for (size_t have = 0; have < size;) {
        /* Read before the attempt, so that a stall of our own is not held against the server. */
        bool overdue = host_kernel_now() > deadline;
        ssize_t got = recv(client->socket, message + have, size - have, MSG_DONTWAIT);

        if (got > 0)
            have += (size_t)got;
        else if (got == 0 || (errno != EAGAIN && errno != EINTR))
            return connection_failed(client, got ? errno : 0, what, err);
        else if (overdue)
            return FAIL(client, err,
                        "%s did not come within %s; check that a TWAMP server is there and that "
                        "no filter drops TCP, or raise control_timeout",
                        what, nanos_text(client->config.timeout).text);
        else if (!client->config.wait(client->config.arg))
            return error_set(err, STATUS_INTERRUPTED, "interrupted while waiting for %s of %s",
                             what, client->server);
    }
    return 0;
}

/* The one message in flight always fits the socket's buffer. */
static int transmit(struct twamp_client *client, const uint8_t *message, size_t size,
                    const char *next, struct error *err)
{
    if (send(client->socket, message, size, MSG_NOSIGNAL | MSG_DONTWAIT) != (ssize_t)size)
        return connection_failed(client, errno, next, err);
    return 0;
}

/* Sends a command, and puts the answer, checked and in plaintext, in its place. */
static int exchange(struct twamp_client *client, uint8_t *message, size_t size, size_t answer_size,
                    const char *answer, struct error *err)
{
    channel_protect(&client->out, message, size);
    if (transmit(client, message, size, answer, err) ||
        receive(client, message, answer_size, answer, err))
        return -1;
    channel_decrypt(&client->in, message, answer_size);
    if (!channel_verify(&client->in, message, answer_size))
        return FAIL(client, err,
                    "its %s failed authentication; it was altered on the way, or the server does "
                    "not hold the key",
                    answer);
    return 0;
}

static int check_features(const struct twamp_client *client, uint32_t missing, struct error *err)
{
    if (missing & MODE_SYMMETRICAL)
        return FAIL(client, err,
                    "it does not offer symmetrical size (RFC 6038); leave out symmetrical");
    if (missing & MODE_DSCP_MONITORING)
        return FAIL(client, err,
                    "it does not offer DSCP and ECN monitoring (RFC 7750); leave out "
                    "dscp_monitoring");
    if (missing & MODE_PTP)
        return FAIL(client, err,
                    "it does not offer PTP timestamps (RFC 8186); set timestamp_format to ntp");
    return 0;
}

static int check_greeting(const struct twamp_client *client, const uint8_t *greeting,
                          struct error *err)
{
    const struct twamp_client_config *config = &client->config;
    uint32_t offered = get32(greeting + GREETING_MODES);
    uint32_t missing = modes_of(&config->format) & ~offered;
    uint32_t count = get32(greeting + GREETING_COUNT);

    /* Mode bits that we do not know are ignored (RFC 5618 3.1). A greeting begins with unused
     * bytes, which are zero, and another service's text has no zero byte. */
    if (!memchr(greeting, 0, GREETING_CHALLENGE))
        return FAIL(client, err, "its greeting is not TWAMP's; check control_port");
    if (offered == 0)
        return FAIL(client, err,
                    "it will not serve this client; check its access list and its limit on "
                    "connections");
    if (missing & MODES_SECURITY)
        return FAIL(client, err, "it does not offer %s mode; set auth_mode to one that it does: %s",
                    auth_mode_name(config->format.auth_mode), modes_security_text(offered).text);
    if (config->secret && count > config->max_count)
        return FAIL(client, err,
                    "it asks for %u rounds of key derivation, more than max_key_rounds (%u); raise "
                    "that if you trust the server",
                    count, config->max_count);
    if (config->secret && count < LEAST_COUNT)
        return FAIL(client, err,
                    "it asks for %u rounds of key derivation, and RFC 4656 requires at least %d to "
                    "protect the passphrase; correct the server",
                    count, LEAST_COUNT);
    return check_features(client, missing, err);
}

static int write_credentials(struct twamp_client *client, const uint8_t *greeting, uint8_t *setup,
                             struct error *err)
{
    struct control_token token;

    if (random_bytes(&client->keys, sizeof(client->keys), err) ||
        random_bytes(setup + SETUP_IV, CIPHER_BLOCK, err))
        return -1;
    memcpy(token.challenge, greeting + GREETING_CHALLENGE, sizeof(token.challenge));
    token.keys = client->keys;
    if (token_cipher(client->config.secret, greeting, true, &token, err)) {
        OPENSSL_cleanse(&token, sizeof(token));
        return -1;
    }
    memcpy(setup + SETUP_KEY_ID, client->config.key_id,
           strnlen(client->config.key_id, KEY_ID_SIZE));
    memcpy(setup + SETUP_TOKEN, &token, sizeof(token));
    return channel_init(&client->out, &client->keys, setup + SETUP_IV, true, err);
}

static int set_up(struct twamp_client *client, struct error *err)
{
    const struct twamp_client_config *config = &client->config;
    uint8_t greeting[GREETING_SIZE];
    uint8_t setup[SETUP_SIZE] = {0};
    uint8_t start[SERVER_START_SIZE];

    if (receive(client, greeting, sizeof(greeting), "the greeting", err))
        return -1;
    if (check_greeting(client, greeting, err)) {
        /* RFC 4656 3.1: Mode 0 says that the client will not go on. */
        send(client->socket, setup, sizeof(setup), MSG_NOSIGNAL | MSG_DONTWAIT);
        return -1;
    }
    put32(setup + SETUP_MODE, modes_of(&config->format));
    if ((config->secret && write_credentials(client, greeting, setup, err)) ||
        transmit(client, setup, sizeof(setup), "Server-Start", err) ||
        receive(client, start, sizeof(start), "Server-Start", err))
        return -1;
    if (start[SERVER_START_ACCEPT] != ACCEPT_OK)
        return FAIL(client, err, "it refused the connection: %s (Accept %u); check %s",
                    accept_text(start[SERVER_START_ACCEPT]), start[SERVER_START_ACCEPT],
                    config->secret ? "that key_id and the passphrase in key_file are the server's"
                                   : "its access list");
    if (config->secret &&
        channel_init(&client->in, &client->keys, start + SERVER_START_IV, false, err))
        return -1;
    channel_pass_server_start(&client->in, start, false);
    return 0;
}

struct twamp_client *twamp_client_open(int socket, const char *server,
                                       const struct twamp_client_config *config, struct error *err)
{
    struct twamp_client *client = calloc(1, sizeof(*client));

    if (!client) {
        close(socket);
        error_no_memory(err);
        return NULL;
    }
    client->socket = socket;
    client->config = *config;
    snprintf(client->server, sizeof(client->server), "%s", server);
    if (set_up(client, err)) {
        twamp_client_close(client);
        return NULL;
    }
    return client;
}

static const char *cure_for(unsigned accept)
{
    if (accept == ACCEPT_TEMPORARY_LIMIT)
        return "try again later, or with fewer streams";
    if (accept == ACCEPT_PERMANENT_LIMIT)
        return "try fewer streams or smaller frames";
    return "check that it allows these addresses, DSCP and frame size; propose another port with "
           "--dst-port, or add --nat if a NAT lies between";
}

int twamp_client_request(struct twamp_client *client, const struct session_request *request,
                         struct session_grant *grant, struct error *err)
{
    uint8_t message[REQUEST_SIZE];

    session_request_encode(request, message);
    if (exchange(client, message, REQUEST_SIZE, ACCEPT_SESSION_SIZE, "Accept-Session", err)) {
        grant->refused = grant->closed = client->closed;
        return client->closed
                   ? error_set(
                         err, err->status,
                         "%.600s. If it cannot have UDP port %u, propose another with --dst-port",
                         err->message, request->receiver_port)
                   : -1;
    }
    grant->refused = message[0] != ACCEPT_OK && message[0] <= ACCEPT_UNSUPPORTED;
    if (message[0] != ACCEPT_OK)
        return FAIL(client, err, "it refused the session: %s (Accept %u); %s",
                    accept_text(message[0]), message[0], cure_for(message[0]));
    client->sessions++;
    *grant = (struct session_grant){.port = get16(message + ACCEPT_SESSION_PORT)};
    memcpy(grant->sid, message + ACCEPT_SESSION_SID, sizeof(grant->sid));
    if (grant->port == 0)
        return FAIL(client, err, "it accepted the session but named no port; try another dst_port");
    if (packet_format_is_secured(&client->config.format) &&
        !(grant->packet_auth = packet_auth_for_twamp(&client->keys, grant->sid, err)))
        return -1;
    return 0;
}

int twamp_client_start(struct twamp_client *client, struct error *err)
{
    uint8_t message[SHORT_MESSAGE_SIZE] = {COMMAND_START};

    if (exchange(client, message, sizeof(message), sizeof(message), "Start-Ack", err))
        return -1;
    if (message[0] != ACCEPT_OK)
        return FAIL(client, err, "it would not start the sessions: %s (Accept %u); %s",
                    accept_text(message[0]), message[0], cure_for(message[0]));
    client->started = true;
    return 0;
}

int twamp_client_check(struct twamp_client *client, struct error *err)
{
    uint8_t byte;
    ssize_t got = recv(client->socket, &byte, sizeof(byte), MSG_DONTWAIT | MSG_PEEK);

    if (got > 0)
        return FAIL(client, err, "it spoke out of turn during the test; its log may say why");
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return 0;
    return connection_failed(client, got ? errno : 0, "the end of the test", err);
}

void twamp_client_close(struct twamp_client *client)
{
    if (!client)
        return;
    if (client->started) {
        uint8_t message[SHORT_MESSAGE_SIZE] = {COMMAND_STOP};

        put32(message + STOP_SESSION_COUNT, client->sessions);
        channel_protect(&client->out, message, sizeof(message));
        send(client->socket, message, sizeof(message), MSG_NOSIGNAL | MSG_DONTWAIT);
    }
    close(client->socket);
    channel_free(&client->out);
    channel_free(&client->in);
    OPENSSL_cleanse(client, sizeof(*client));
    free(client);
}

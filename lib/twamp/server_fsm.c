#include "twamp/server_fsm.h"

#include <openssl/crypto.h>
#include <stdarg.h>
#include <stdio.h>

#include "packet/wire.h"

/* Any client can make the server do this work, so it is kept to a few milliseconds. */
#define KEY_ROUNDS 4096

__attribute__((format(printf, 3, 4))) static void note(struct fsm_outcome *outcome, bool over,
                                                       const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(outcome->note, sizeof(outcome->note), format, arguments);
    va_end(arguments);
    outcome->over = over;
}

void server_fsm_begin(struct server_fsm *fsm, struct server_service *service,
                      const struct ip_address *client, const struct ip_address *local, nanos_t now,
                      struct fsm_outcome *outcome)
{
    uint8_t *greeting = fsm->greeting;
    struct error err;

    *fsm = (struct server_fsm){.service = service,
                               .client = *client,
                               .local = *local,
                               .waiting_since = now,
                               .needed = SETUP_SIZE};
    *outcome = (struct fsm_outcome){.answer_size = GREETING_SIZE};
    if (random_bytes(greeting + GREETING_CHALLENGE, GREETING_COUNT - GREETING_CHALLENGE, &err)) {
        note(outcome, true, "%s", err.message);
        return;
    }
    put32(greeting + GREETING_MODES, service->modes | MODES_FEATURES);
    put32(greeting + GREETING_COUNT, KEY_ROUNDS);
    memcpy(outcome->answer, greeting, GREETING_SIZE);
}

/* An unknown key ID takes as long, and gets the same answer, as a wrong passphrase. */
static enum accept authenticate(struct server_fsm *fsm, struct fsm_outcome *outcome)
{
    static const struct secret stand_in = {.size = 1};
    const uint8_t *setup = fsm->message;
    uint8_t *iv = outcome->answer + SERVER_START_IV;
    char id[KEY_ID_SIZE + 1] = "";
    struct control_token token;
    struct error err;

    memcpy(id, setup + SETUP_KEY_ID, KEY_ID_SIZE);
    memcpy(&token, setup + SETUP_TOKEN, sizeof(token));

    const struct secret *secret = keys_find(fsm->service->keys, id);
    bool failed = token_cipher(secret ? secret : &stand_in, fsm->greeting, false, &token, &err);
    bool right = CRYPTO_memcmp(token.challenge, fsm->greeting + GREETING_CHALLENGE,
                               sizeof(token.challenge)) == 0;

    fsm->keys = token.keys;
    OPENSSL_cleanse(&token, sizeof(token));
    if (!failed && !(secret && right)) {
        note(outcome, true, "refused: its %s",
             secret ? "passphrase is wrong" : "key ID is unknown");
        return ACCEPT_FAILURE;
    }
    if (failed || random_bytes(iv, CIPHER_BLOCK, &err) ||
        channel_init(&fsm->in, &fsm->keys, setup + SETUP_IV, false, &err) ||
        channel_init(&fsm->out, &fsm->keys, iv, true, &err)) {
        note(outcome, true, "%s", err.message);
        return ACCEPT_INTERNAL_ERROR;
    }
    return ACCEPT_OK;
}

static void handle_setup(struct server_fsm *fsm, struct fsm_outcome *outcome)
{
    const struct server_service *service = fsm->service;
    uint32_t modes = get32(fsm->message + SETUP_MODE);
    enum accept accept = ACCEPT_OK;

    if (modes == 0) {
        note(outcome, true, "it wants none of the modes on offer: %s",
             modes_security_text(service->modes).text);
        return;
    }
    if (modes & ~(service->modes | MODES_FEATURES) || !modes_to_format(modes, &fsm->format)) {
        note(outcome, true, "refused: it chose modes 0x%x, which are not on offer", modes);
        accept = ACCEPT_UNSUPPORTED;
    } else if (fsm->format.auth_mode != AUTH_OPEN) {
        accept = authenticate(fsm, outcome);
    }
    outcome->answer_size = SERVER_START_SIZE;
    outcome->answer[SERVER_START_ACCEPT] = accept;
    if (accept != ACCEPT_OK)
        return;
    put64(outcome->answer + SERVER_START_TIME, ntp_from_nanos(service->started));
    channel_pass_server_start(&fsm->out, outcome->answer, true);
    fsm->set_up = true;
}

static void answer(struct server_fsm *fsm, enum accept accept, size_t size,
                   struct fsm_outcome *outcome)
{
    outcome->answer[0] = accept;
    outcome->answer_size = size;
    channel_protect(&fsm->out, outcome->answer, size);
}

/* RFC 4656 3.5: the receiver's address or the end of it, the time, and four random bytes. */
static int make_sid(const struct server_fsm *fsm, struct test_session *session, nanos_t now)
{
    const struct ip_address *receiver = &session->request.receiver;
    struct error err;

    memcpy(session->sid, receiver->bytes + ip_address_size(receiver) - 4, 4);
    put64(session->sid + 4, ntp_from_nanos(now));
    if (random_bytes(session->sid + 12, 4, &err))
        return -1;
    if (packet_format_is_secured(&session->format) &&
        !(session->packet_auth = packet_auth_for_twamp(&fsm->keys, session->sid, &err)))
        return -1;
    return 0;
}

static enum accept admit(struct server_fsm *fsm, struct test_session *session, nanos_t now,
                         const char **why)
{
    struct session_request *request = &session->request;

    *why = session_request_decode(fsm->message, request);
    if (*why)
        return ACCEPT_UNSUPPORTED;
    session->behind_nat = !request->sender.version;
    if (session->behind_nat)
        request->sender = fsm->client;
    if (!request->receiver.version)
        request->receiver = fsm->local;
    *why = "it leaves out addresses, and its connection has another IP version";
    if (request->sender.version != request->version ||
        request->receiver.version != request->version)
        return ACCEPT_UNSUPPORTED;
    *why = "its sender's address is not unicast, or its sender's port is 0";
    if (!ip_address_is_unicast(&request->sender) || request->sender_port == 0)
        return ACCEPT_UNSUPPORTED;
    *why = "OpenSSL failed";
    if (make_sid(fsm, session, now))
        return ACCEPT_INTERNAL_ERROR;
    return session_table_admit(&fsm->service->sessions, session, now, why);
}

static void handle_request(struct server_fsm *fsm, nanos_t now, struct fsm_outcome *outcome)
{
    struct test_session session = {.format = fsm->format, .client = fsm->client, .owner = fsm};
    const char *why;
    enum accept accept = admit(fsm, &session, now, &why);

    if (accept == ACCEPT_OK) {
        fsm->requested++;
        put16(outcome->answer + ACCEPT_SESSION_PORT, session.request.receiver_port);
        memcpy(outcome->answer + ACCEPT_SESSION_SID, session.sid, sizeof(session.sid));
        note(outcome, false, "%s session from %s port %u to port %u",
             auth_mode_name(session.format.auth_mode),
             ip_address_text(&session.request.sender).text, session.request.sender_port,
             session.request.receiver_port);
    } else {
        note(outcome, false, "session refused: %s", why);
    }
    answer(fsm, accept, ACCEPT_SESSION_SIZE, outcome);
}

static void handle_command(struct server_fsm *fsm, nanos_t now, struct fsm_outcome *outcome)
{
    struct session_table *sessions = &fsm->service->sessions;
    const uint8_t *message = fsm->message;

    if (!channel_verify(&fsm->in, message, fsm->have)) {
        note(outcome, true, "closed: a command failed authentication");
    } else if (message[0] == COMMAND_REQUEST) {
        handle_request(fsm, now, outcome);
    } else if (message[0] == COMMAND_START) {
        session_table_start(sessions, fsm, now);
        fsm->started += fsm->requested;
        fsm->requested = 0;
        answer(fsm, ACCEPT_OK, SHORT_MESSAGE_SIZE, outcome);
    } else {
        uint32_t count = get32(message + STOP_SESSION_COUNT);

        /* RFC 5357 3.8. */
        if (count != fsm->started)
            note(outcome, true, "closed: it stops %u sessions but had started %u", count,
                 fsm->started);
        session_table_stop(sessions, fsm, now);
        fsm->started = fsm->requested = 0;
    }
}

/* The first block says how long a command is. */
static void handle_first_block(struct server_fsm *fsm, struct fsm_outcome *outcome)
{
    unsigned command = fsm->message[0];

    if (command == COMMAND_REQUEST) {
        fsm->needed = REQUEST_SIZE;
    } else if (command == COMMAND_START || command == COMMAND_STOP) {
        fsm->needed = SHORT_MESSAGE_SIZE;
    } else {
        /* RFC 5357 3.5. Where the next command starts cannot be known. */
        answer(fsm, ACCEPT_UNSUPPORTED, ACCEPT_SESSION_SIZE, outcome);
        note(outcome, true, "closed: it sent a command that is not supported");
    }
}

void server_fsm_receive(struct server_fsm *fsm, const uint8_t *bytes, size_t size, nanos_t now,
                        struct fsm_outcome *outcome)
{
    uint8_t *message = fsm->message;

    *outcome = (struct fsm_outcome){0};
    if (fsm->have == 0 && fsm->set_up)
        fsm->waiting_since = now;
    memcpy(message + fsm->have, bytes, size);
    fsm->have += size;
    if (fsm->have < fsm->needed)
        return;
    if (fsm->have == CIPHER_BLOCK) {
        channel_decrypt(&fsm->in, message, CIPHER_BLOCK);
        handle_first_block(fsm, outcome);
        return;
    }
    if (fsm->set_up) {
        channel_decrypt(&fsm->in, message + CIPHER_BLOCK, fsm->have - CIPHER_BLOCK);
        handle_command(fsm, now, outcome);
    } else {
        handle_setup(fsm, outcome);
    }
    fsm->have = 0;
    fsm->needed = CIPHER_BLOCK;
    fsm->waiting_since = now;
}

void server_fsm_tick(struct server_fsm *fsm, nanos_t now, struct fsm_outcome *outcome)
{
    const struct server_service *service = fsm->service;
    nanos_t silence = now - fsm->waiting_since;

    *outcome = (struct fsm_outcome){0};
    if (!fsm->set_up || fsm->have > 0) {
        if (silence > service->timeout)
            note(outcome, true, "closed: a message was not complete within %s",
                 nanos_text(service->timeout).text);
    } else if (session_table_is_testing(&service->sessions, fsm)) {
        fsm->waiting_since = now; /* RFC 5357 3.1: SERVWAIT is suspended */
    } else if (silence > service->servwait) {
        note(outcome, true, "closed: idle for %s", nanos_text(service->servwait).text);
    }
}

void server_fsm_end(struct server_fsm *fsm, nanos_t now)
{
    session_table_stop(&fsm->service->sessions, fsm, now);
    channel_free(&fsm->in);
    channel_free(&fsm->out);
    OPENSSL_cleanse(fsm, sizeof(*fsm));
}

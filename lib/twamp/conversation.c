#include "twamp/conversation.h"

#include <openssl/crypto.h>
#include <stdarg.h>
#include <stdio.h>

#include "packet/wire.h"

/* Any client can make the server do this work, so it is kept to a few milliseconds. */
#define KEY_ROUNDS 4096

__attribute__((format(printf, 3, 4))) static void note(struct outcome *outcome, bool over,
                                                       const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(outcome->note, sizeof(outcome->note), format, arguments);
    va_end(arguments);
    outcome->over = over;
}

void conversation_begin(struct conversation *conversation, struct service *service,
                        const struct ip_address *client, const struct ip_address *local,
                        nanos_t now, struct outcome *outcome)
{
    uint8_t *greeting = conversation->greeting;
    struct error err;

    *conversation = (struct conversation){.service = service,
                                          .client = *client,
                                          .local = *local,
                                          .waiting_since = now,
                                          .needed = SETUP_SIZE};
    *outcome = (struct outcome){.answer_size = GREETING_SIZE};
    if (random_bytes(greeting + GREETING_CHALLENGE, GREETING_COUNT - GREETING_CHALLENGE, &err)) {
        note(outcome, true, "%s", err.message);
        return;
    }
    put32(greeting + GREETING_MODES, service->modes | MODES_FEATURES);
    put32(greeting + GREETING_COUNT, KEY_ROUNDS);
    memcpy(outcome->answer, greeting, GREETING_SIZE);
}

/* An unknown key ID takes as long, and gets the same answer, as a wrong passphrase. */
static enum accept authenticate(struct conversation *conversation, struct outcome *outcome)
{
    static const struct secret stand_in = {.size = 1};
    const uint8_t *setup = conversation->message;
    uint8_t *iv = outcome->answer + SERVER_START_IV;
    char id[KEY_ID_SIZE + 1] = "";
    struct token token;
    struct error err;

    memcpy(id, setup + SETUP_KEY_ID, KEY_ID_SIZE);
    memcpy(&token, setup + SETUP_TOKEN, sizeof(token));

    const struct secret *secret = keys_find(conversation->service->keys, id);
    bool failed =
        token_cipher(secret ? secret : &stand_in, conversation->greeting, false, &token, &err);
    bool right = CRYPTO_memcmp(token.challenge, conversation->greeting + GREETING_CHALLENGE,
                               sizeof(token.challenge)) == 0;

    conversation->keys = token.keys;
    OPENSSL_cleanse(&token, sizeof(token));
    if (!failed && !(secret && right)) {
        note(outcome, true, "refused: its %s",
             secret ? "passphrase is wrong" : "key ID is unknown");
        return ACCEPT_FAILURE;
    }
    if (failed || random_bytes(iv, CIPHER_BLOCK, &err) ||
        channel_init(&conversation->in, &conversation->keys, setup + SETUP_IV, false, &err) ||
        channel_init(&conversation->out, &conversation->keys, iv, true, &err)) {
        note(outcome, true, "%s", err.message);
        return ACCEPT_INTERNAL_ERROR;
    }
    return ACCEPT_OK;
}

static void hear_setup(struct conversation *conversation, struct outcome *outcome)
{
    const struct service *service = conversation->service;
    uint32_t modes = get32(conversation->message + SETUP_MODE);
    enum accept accept = ACCEPT_OK;

    if (modes == 0) {
        note(outcome, true, "it wants none of the modes on offer: %s",
             modes_security_text(service->modes).text);
        return;
    }
    if (modes & ~(service->modes | MODES_FEATURES) ||
        !modes_to_dialect(modes, &conversation->dialect)) {
        note(outcome, true, "refused: it chose modes 0x%x, which are not on offer", modes);
        accept = ACCEPT_UNSUPPORTED;
    } else if (conversation->dialect.auth_mode != AUTH_OPEN) {
        accept = authenticate(conversation, outcome);
    }
    outcome->answer_size = SERVER_START_SIZE;
    outcome->answer[SERVER_START_ACCEPT] = accept;
    if (accept != ACCEPT_OK)
        return;
    put64(outcome->answer + SERVER_START_TIME, ntp_from_nanos(service->started));
    channel_pass_server_start(&conversation->out, outcome->answer, true);
    conversation->set_up = true;
}

static void answer(struct conversation *conversation, enum accept accept, size_t size,
                   struct outcome *outcome)
{
    outcome->answer[0] = accept;
    outcome->answer_size = size;
    channel_seal(&conversation->out, outcome->answer, size);
}

/* RFC 4656 3.5: the receiver's address or the end of it, the time, and four random bytes. */
static int name_session(const struct conversation *conversation, struct test_session *session,
                        nanos_t now)
{
    const struct ip_address *receiver = &session->request.receiver;
    struct error err;

    memcpy(session->sid, receiver->bytes + ip_address_size(receiver) - 4, 4);
    put64(session->sid + 4, ntp_from_nanos(now));
    if (random_bytes(session->sid + 12, 4, &err))
        return -1;
    if (dialect_is_secured(&session->dialect) &&
        !(session->seal = seal_for_twamp(&conversation->keys, session->sid, &err)))
        return -1;
    return 0;
}

static enum accept admit(struct conversation *conversation, struct test_session *session,
                         nanos_t now, const char **why)
{
    struct session_request *request = &session->request;

    *why = session_request_decode(conversation->message, request);
    if (*why)
        return ACCEPT_UNSUPPORTED;
    if (!request->sender.version)
        request->sender = conversation->client;
    if (!request->receiver.version)
        request->receiver = conversation->local;
    *why = "it leaves out addresses, and its connection has another IP version";
    if (request->sender.version != request->version ||
        request->receiver.version != request->version)
        return ACCEPT_UNSUPPORTED;
    *why = "its sender's address is not unicast, or its sender's port is 0";
    if (!ip_address_is_unicast(&request->sender) || request->sender_port == 0)
        return ACCEPT_UNSUPPORTED;
    *why = "OpenSSL failed";
    if (name_session(conversation, session, now))
        return ACCEPT_INTERNAL_ERROR;
    return roster_admit(&conversation->service->roster, session, now, why);
}

static void hear_request(struct conversation *conversation, nanos_t now, struct outcome *outcome)
{
    struct test_session session = {
        .dialect = conversation->dialect, .client = conversation->client, .owner = conversation};
    const char *why;
    enum accept accept = admit(conversation, &session, now, &why);

    if (accept == ACCEPT_OK) {
        conversation->requested++;
        put16(outcome->answer + ACCEPT_SESSION_PORT, session.request.receiver_port);
        memcpy(outcome->answer + ACCEPT_SESSION_SID, session.sid, sizeof(session.sid));
        note(outcome, false, "%s session from %s port %u to port %u",
             auth_mode_name(session.dialect.auth_mode),
             ip_address_text(&session.request.sender).text, session.request.sender_port,
             session.request.receiver_port);
    } else {
        note(outcome, false, "session refused: %s", why);
    }
    answer(conversation, accept, ACCEPT_SESSION_SIZE, outcome);
}

static void hear_command(struct conversation *conversation, nanos_t now, struct outcome *outcome)
{
    struct roster *roster = &conversation->service->roster;
    const uint8_t *message = conversation->message;

    if (!channel_verify(&conversation->in, message, conversation->have)) {
        note(outcome, true, "closed: a command failed authentication");
    } else if (message[0] == COMMAND_REQUEST) {
        hear_request(conversation, now, outcome);
    } else if (message[0] == COMMAND_START) {
        roster_start(roster, conversation, now);
        conversation->started += conversation->requested;
        conversation->requested = 0;
        answer(conversation, ACCEPT_OK, SHORT_MESSAGE_SIZE, outcome);
    } else {
        uint32_t count = get32(message + STOP_SESSION_COUNT);

        /* RFC 5357 3.8. */
        if (count != conversation->started)
            note(outcome, true, "closed: it stops %u sessions but had started %u", count,
                 conversation->started);
        roster_stop(roster, conversation, now);
        conversation->started = conversation->requested = 0;
    }
}

/* The first block says how long a command is. */
static void hear_first_block(struct conversation *conversation, struct outcome *outcome)
{
    unsigned command = conversation->message[0];

    if (command == COMMAND_REQUEST) {
        conversation->needed = REQUEST_SIZE;
    } else if (command == COMMAND_START || command == COMMAND_STOP) {
        conversation->needed = SHORT_MESSAGE_SIZE;
    } else {
        /* RFC 5357 3.5. Where the next command starts cannot be known. */
        answer(conversation, ACCEPT_UNSUPPORTED, ACCEPT_SESSION_SIZE, outcome);
        note(outcome, true, "closed: it sent a command that is not supported");
    }
}

void conversation_hear(struct conversation *conversation, const uint8_t *bytes, size_t size,
                       nanos_t now, struct outcome *outcome)
{
    uint8_t *message = conversation->message;

    *outcome = (struct outcome){0};
    if (conversation->have == 0 && conversation->set_up)
        conversation->waiting_since = now;
    memcpy(message + conversation->have, bytes, size);
    conversation->have += size;
    if (conversation->have < conversation->needed)
        return;
    if (conversation->have == CIPHER_BLOCK) {
        channel_decrypt(&conversation->in, message, CIPHER_BLOCK);
        hear_first_block(conversation, outcome);
        return;
    }
    if (conversation->set_up) {
        channel_decrypt(&conversation->in, message + CIPHER_BLOCK,
                        conversation->have - CIPHER_BLOCK);
        hear_command(conversation, now, outcome);
    } else {
        hear_setup(conversation, outcome);
    }
    conversation->have = 0;
    conversation->needed = CIPHER_BLOCK;
    conversation->waiting_since = now;
}

void conversation_tick(struct conversation *conversation, nanos_t now, struct outcome *outcome)
{
    const struct service *service = conversation->service;
    nanos_t silence = now - conversation->waiting_since;

    *outcome = (struct outcome){0};
    if (!conversation->set_up || conversation->have > 0) {
        if (silence > service->timeout)
            note(outcome, true, "closed: a message was not complete within %s",
                 nanos_text(service->timeout).text);
    } else if (roster_is_testing(&service->roster, conversation)) {
        conversation->waiting_since = now; /* RFC 5357 3.1: SERVWAIT is suspended */
    } else if (silence > service->servwait) {
        note(outcome, true, "closed: idle for %s", nanos_text(service->servwait).text);
    }
}

void conversation_end(struct conversation *conversation, nanos_t now)
{
    roster_stop(&conversation->service->roster, conversation, now);
    channel_free(&conversation->in);
    channel_free(&conversation->out);
    OPENSSL_cleanse(conversation, sizeof(*conversation));
}

#include "fake_server.h"

#include "../unit.h"

static enum accept open_session(void *arg, struct test_session *session, const char **why)
{
    (void)arg, (void)session, (void)why;
    return ACCEPT_OK;
}

static void ignore(void *arg, struct test_session *session)
{
    (void)arg, (void)session;
}

static nanos_t heard(void *arg, const struct test_session *session)
{
    (void)session;
    return ((struct fake_server *)arg)->heard;
}

void fake_server_open(struct fake_server *server, const char *key_file, nanos_t now)
{
    const struct ip_address address = {{192, 0, 2, 1}, 4};
    struct fsm_outcome outcome;
    struct error err;

    assert_accepted(keys_parse(key_file, &server->keys, &err), &err);
    server->heard = NANOS_UNDEFINED;
    server->service = (struct server_service){
        .modes = MODES_SECURITY,
        .keys = &server->keys,
        .timeout = 10 * SECOND,
        .servwait = 100 * SECOND,
        .sessions = {{server, open_session, ignore, heard, ignore},
                     .most = 8,
                     .refwait = 50 * SECOND},
    };
    server_fsm_begin(&server->fsm, &server->service, &address, &address, now, &outcome);
}

void fake_server_close(struct fake_server *server)
{
    server_fsm_end(&server->fsm, 0);
    session_table_expire(&server->service.sessions, NANOS_NEVER);
    keys_free(&server->keys);
}

struct fsm_outcome fake_server_receive(struct fake_server *server, const uint8_t *bytes,
                                       size_t size, nanos_t now)
{
    struct fsm_outcome outcome = {0};

    for (size_t i = 0; i < size; i++) {
        assert_false(outcome.over);
        server_fsm_receive(&server->fsm, bytes + i, 1, now, &outcome);
    }
    return outcome;
}

bool fake_server_survives(struct fake_server *server, nanos_t now)
{
    struct fsm_outcome outcome;

    session_table_expire(&server->service.sessions, now);
    server_fsm_tick(&server->fsm, now, &outcome);
    return !outcome.over;
}

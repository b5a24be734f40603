#include "desk.h"

#include "../unit.h"

static enum accept open_session(void *context, struct test_session *session, const char **why)
{
    (void)context, (void)session, (void)why;
    return ACCEPT_OK;
}

static void ignore(void *context, struct test_session *session)
{
    (void)context, (void)session;
}

static nanos_t heard(void *context, const struct test_session *session)
{
    (void)session;
    return ((struct desk *)context)->heard;
}

void desk_open(struct desk *desk, const char *key_file, nanos_t now)
{
    const struct ip_address address = {{192, 0, 2, 1}, 4};
    struct fsm_outcome outcome;
    struct error err;

    assert_accepted(keys_parse(key_file, &desk->keys, &err), &err);
    desk->heard = NANOS_UNDEFINED;
    desk->service = (struct server_service){
        .modes = MODES_SECURITY,
        .keys = &desk->keys,
        .timeout = 10 * SECOND,
        .servwait = 100 * SECOND,
        .sessions = {{desk, open_session, ignore, heard, ignore},
                     .most = 8,
                     .refwait = 50 * SECOND},
    };
    server_fsm_begin(&desk->fsm, &desk->service, &address, &address, now, &outcome);
}

void desk_close(struct desk *desk)
{
    server_fsm_end(&desk->fsm, 0);
    session_table_expire(&desk->service.sessions, NANOS_NEVER);
    keys_free(&desk->keys);
}

struct fsm_outcome desk_hear(struct desk *desk, const uint8_t *bytes, size_t size, nanos_t now)
{
    struct fsm_outcome outcome = {0};

    for (size_t i = 0; i < size; i++) {
        assert_false(outcome.over);
        server_fsm_receive(&desk->fsm, bytes + i, 1, now, &outcome);
    }
    return outcome;
}

bool desk_survives(struct desk *desk, nanos_t now)
{
    struct fsm_outcome outcome;

    session_table_expire(&desk->service.sessions, now);
    server_fsm_tick(&desk->fsm, now, &outcome);
    return !outcome.over;
}

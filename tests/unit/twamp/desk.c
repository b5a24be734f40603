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
    struct outcome outcome;
    struct error err;

    assert_accepted(keys_parse(key_file, &desk->keys, &err), &err);
    desk->heard = NANOS_UNDEFINED;
    desk->service = (struct service){
        .modes = MODES_SECURITY,
        .keys = &desk->keys,
        .timeout = 10 * SECOND,
        .servwait = 100 * SECOND,
        .roster = {{desk, open_session, ignore, heard, ignore}, .most = 8, .refwait = 50 * SECOND},
    };
    conversation_begin(&desk->conversation, &desk->service, &address, &address, now, &outcome);
}

void desk_close(struct desk *desk)
{
    conversation_end(&desk->conversation, 0);
    roster_expire(&desk->service.roster, NANOS_NEVER);
    keys_free(&desk->keys);
}

struct outcome desk_hear(struct desk *desk, const uint8_t *bytes, size_t size, nanos_t now)
{
    struct outcome outcome = {0};

    for (size_t i = 0; i < size; i++) {
        assert_false(outcome.over);
        conversation_hear(&desk->conversation, bytes + i, 1, now, &outcome);
    }
    return outcome;
}

bool desk_survives(struct desk *desk, nanos_t now)
{
    struct outcome outcome;

    roster_expire(&desk->service.roster, now);
    conversation_tick(&desk->conversation, now, &outcome);
    return !outcome.over;
}

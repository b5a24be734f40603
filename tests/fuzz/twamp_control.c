/* All that one end of a TWAMP-Control connection sends, given to our server and to our client. */
#include <sys/socket.h>
#include <unistd.h>

#include "fuzz.h"
#include "packet/wire.h"
#include "twamp/client.h"
#include "twamp/server_fsm.h"

#define LONGEST_INPUT 4096
#define MOST_SESSIONS 3

static struct secret secret = {"id", 3, "key"};

static enum accept open_session(void *arg, struct test_session *session, const char **why)
{
    *why = "the port is taken";
    if (session->request.receiver_port % 3 == 0)
        return ACCEPT_TEMPORARY_LIMIT;
    REQUIRE(session->request.dscp < 64 && session->request.timeout >= 0);
    REQUIRE(++*(int *)arg <= MOST_SESSIONS);
    return ACCEPT_OK;
}

static void start_session(void *arg, struct test_session *session)
{
    REQUIRE(*(int *)arg > 0 && session->state == SESSION_STARTED);
}

static nanos_t last_heard(void *arg, const struct test_session *session)
{
    (void)arg, (void)session;
    return NANOS_UNDEFINED;
}

static void close_session(void *arg, struct test_session *session)
{
    (void)session;
    --*(int *)arg;
}

static void serve(const uint8_t *data, size_t size)
{
    const struct ip_address address = {{192, 0, 2, 1}, 4};
    int sessions = 0;
    struct server_service service = {
        .modes = MODES_SECURITY,
        .keys = &(struct keys){&secret, 1},
        .timeout = 10 * SECOND,
        .servwait = 10 * SECOND,
        .sessions = {{&sessions, open_session, start_session, last_heard, close_session},
                     .most = MOST_SESSIONS,
                     .refwait = 5 * SECOND},
    };
    struct server_fsm fsm;
    struct fsm_outcome outcome;
    nanos_t now = 0;

    server_fsm_begin(&fsm, &service, &address, &address, now, &outcome);
    put32(fsm.greeting + GREETING_COUNT, 1); /* or key derivation takes all the time */
    for (size_t step; size > 0 && !outcome.over; data += step, size -= step) {
        step = server_fsm_room(&fsm) < size ? server_fsm_room(&fsm) : size;
        REQUIRE(step > 0);
        server_fsm_receive(&fsm, data, step, now += SECOND, &outcome);
        REQUIRE(outcome.answer_size <= sizeof(outcome.answer));
        REQUIRE(!fsm.set_up || fsm.format.auth_mode == AUTH_OPEN);
        session_table_expire(&service.sessions, now);
        if (!outcome.over)
            server_fsm_tick(&fsm, now, &outcome);
    }
    server_fsm_end(&fsm, now);
    session_table_expire(&service.sessions, NANOS_NEVER);
    REQUIRE(sessions == 0);
}

static bool give_up(void *arg)
{
    (void)arg;
    return false;
}

static void run_client(const uint8_t *data, size_t size, enum auth_mode mode)
{
    const struct twamp_client_config config = {.format.auth_mode = mode,
                                               .key_id = secret.id,
                                               .secret = mode == AUTH_OPEN ? NULL : &secret,
                                               .max_count = LEAST_COUNT,
                                               .timeout = SECOND,
                                               .wait = give_up};
    struct session_grant grant = {0};
    struct error err = {0};
    int ends[2];

    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    REQUIRE(write(ends[1], data, size) == (ssize_t)size);

    struct twamp_client *client = twamp_client_open(ends[0], "under test", &config, &err);
    if (client &&
        !twamp_client_request(client, &(struct session_request){.version = 4}, &grant, &err) &&
        !twamp_client_start(client, &err) && !twamp_client_check(client, &err))
        REQUIRE(mode == AUTH_OPEN && grant.port != 0);
    else
        REQUIRE(strstr(err.message, "under test"));
    twamp_client_close(client);
    close(ends[1]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0 || size > LONGEST_INPUT)
        return 0;
    serve(data, size);
    /* The greeting's first byte is unused. */
    run_client(data, size, data[0] == UINT8_MAX ? AUTH_ENCRYPTED : AUTH_OPEN);
    return 0;
}

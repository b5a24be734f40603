/* SERVWAIT, REFWAIT and a session's timeout (RFC 5357 3.1, 3.5 and 4.2). */
#include "../unit.h"
#include "fake_server.h"

static const uint8_t open_setup[SETUP_SIZE] = {0, 0, 0, 1};

/* All at time 0. */
static void start_test(struct fake_server *server, nanos_t timeout)
{
    uint8_t request[REQUEST_SIZE];

    session_request_encode(
        &(struct session_request){.version = 4, .sender_port = 5000, .timeout = timeout}, request);
    fake_server_open(server, "unused", 0);
    fake_server_receive(server, open_setup, sizeof(open_setup), 0);
    fake_server_receive(server, request, sizeof(request), 0);
    fake_server_receive(server, (const uint8_t[SHORT_MESSAGE_SIZE]){COMMAND_START},
                        SHORT_MESSAGE_SIZE, 0);
}

static unsigned sessions_at(struct fake_server *server, nanos_t now)
{
    assert_true(fake_server_survives(server, now));
    return server->service.sessions.count;
}

TEST(a_trickle_of_bytes_does_not_put_off_the_deadline)
{
    struct fake_server server;

    fake_server_open(&server, "unused", 0);
    for (nanos_t now = SECOND; now <= 11 * SECOND; now += SECOND) {
        fake_server_receive(&server, open_setup, 1, now);
        assert_int_equal(fake_server_survives(&server, now), now <= 10 * SECOND);
    }
    fake_server_close(&server);
}

TEST(test_packets_keep_a_silent_connection_and_their_absence_ends_it)
{
    struct fake_server server;

    start_test(&server, 0);
    server.heard = 1000 * SECOND;
    assert_int_equal(sessions_at(&server, 1050 * SECOND), 1);
    assert_int_equal(sessions_at(&server, 1051 * SECOND), 0);
    assert_true(fake_server_survives(&server, 1150 * SECOND));
    assert_false(fake_server_survives(&server, 1151 * SECOND));
    fake_server_close(&server);
}

TEST(a_stopped_session_lasts_for_its_timeout_but_no_longer_than_refwait)
{
    static const uint8_t stop[SHORT_MESSAGE_SIZE] = {COMMAND_STOP, [STOP_SESSION_COUNT + 3] = 1};
    static const struct {
        nanos_t asked, lasts;
    } cases[] = {{2500 * MILLISECOND, 2500 * MILLISECOND}, {100000 * SECOND, 50 * SECOND}};

    FOR_EACH (timeout, cases) {
        struct fake_server server;

        start_test(&server, timeout->asked);
        assert_false(fake_server_receive(&server, stop, sizeof(stop), SECOND).over);
        assert_int_equal(sessions_at(&server, SECOND + timeout->lasts), 1);
        assert_int_equal(sessions_at(&server, SECOND + timeout->lasts + 1), 0);
        fake_server_close(&server);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_trickle_of_bytes_does_not_put_off_the_deadline),
        cmocka_unit_test(test_packets_keep_a_silent_connection_and_their_absence_ends_it),
        cmocka_unit_test(a_stopped_session_lasts_for_its_timeout_but_no_longer_than_refwait),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

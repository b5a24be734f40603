/* SERVWAIT, REFWAIT and a session's timeout (RFC 5357 3.1, 3.5 and 4.2). */
#include "../unit.h"
#include "desk.h"

static const uint8_t open_setup[SETUP_SIZE] = {0, 0, 0, 1};

/* All at time 0. */
static void start_test(struct desk *desk, nanos_t timeout)
{
    uint8_t request[REQUEST_SIZE];

    session_request_encode(
        &(struct session_request){.version = 4, .sender_port = 5000, .timeout = timeout}, request);
    desk_open(desk, "unused", 0);
    desk_hear(desk, open_setup, sizeof(open_setup), 0);
    desk_hear(desk, request, sizeof(request), 0);
    desk_hear(desk, (const uint8_t[SHORT_MESSAGE_SIZE]){COMMAND_START}, SHORT_MESSAGE_SIZE, 0);
}

static unsigned sessions_at(struct desk *desk, nanos_t now)
{
    assert_true(desk_survives(desk, now));
    return desk->service.sessions.count;
}

TEST(a_trickle_of_bytes_does_not_put_off_the_deadline)
{
    struct desk desk;

    desk_open(&desk, "unused", 0);
    for (nanos_t now = SECOND; now <= 11 * SECOND; now += SECOND) {
        desk_hear(&desk, open_setup, 1, now);
        assert_int_equal(desk_survives(&desk, now), now <= 10 * SECOND);
    }
    desk_close(&desk);
}

TEST(test_packets_keep_a_silent_connection_and_their_absence_ends_it)
{
    struct desk desk;

    start_test(&desk, 0);
    desk.heard = 1000 * SECOND;
    assert_int_equal(sessions_at(&desk, 1050 * SECOND), 1);
    assert_int_equal(sessions_at(&desk, 1051 * SECOND), 0);
    assert_true(desk_survives(&desk, 1150 * SECOND));
    assert_false(desk_survives(&desk, 1151 * SECOND));
    desk_close(&desk);
}

TEST(a_stopped_session_lasts_for_its_timeout_but_no_longer_than_refwait)
{
    static const uint8_t stop[SHORT_MESSAGE_SIZE] = {COMMAND_STOP, [STOP_SESSION_COUNT + 3] = 1};
    static const struct {
        nanos_t asked, lasts;
    } cases[] = {{2500 * MILLISECOND, 2500 * MILLISECOND}, {100000 * SECOND, 50 * SECOND}};

    FOR_EACH (timeout, cases) {
        struct desk desk;

        start_test(&desk, timeout->asked);
        assert_false(desk_hear(&desk, stop, sizeof(stop), SECOND).over);
        assert_int_equal(sessions_at(&desk, SECOND + timeout->lasts), 1);
        assert_int_equal(sessions_at(&desk, SECOND + timeout->lasts + 1), 0);
        desk_close(&desk);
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

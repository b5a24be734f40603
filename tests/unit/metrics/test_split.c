/* What a reflector's stamps and numbers do and do not prove. */
#include <math.h>
#include <string.h>

#include "trace.h"

#define MS MILLISECOND
#define STATELESS UINT32_MAX

static struct meter *meter;

/* A request every 100 ms, with 1 ms each way. Its letter says what happens: '.' nothing, 'f' and
 * 'r' loss forward and in reverse, 'F' and 'R' duplication, 'x' a copy whose reply is lost,
 * 's' another sender takes a number first, '0' the reflector restarts first. */
static struct trace *script(const char *letters, uint32_t number, nanos_t offset)
{
    struct trace *trace = trace_start(METER_REFLECTED, 0);
    bool stateless = number == STATELESS;

    for (size_t i = 0; letters[i]; i++) {
        char letter = letters[i];

        trace_send(trace, (nanos_t)i * 100 * MS);
        number = letter == '0' ? 0 : number + (letter == 's');
        if (stateless)
            number = (uint32_t)i;
        if (!strchr("fr", letter))
            trace_reply(trace, i, number, MS, MS, offset);
        if (strchr("FR", letter))
            trace_reply(trace, i, number + (letter == 'F' && !stateless), MS, 2 * MS, offset);
        number += (letter != 'f') + (strchr("Fx", letter) != NULL);
    }
    return trace;
}

static struct reflector_summary play(const struct trace *trace)
{
    meter_destroy(meter);
    meter = trace_play(trace, (struct playing){.advance_every = 1});
    return meter_reflector(meter);
}

static const struct figures *of(enum direction direction)
{
    return &meter_summary(meter, direction)->figures;
}

static void assert_losses(uint64_t forward, uint64_t reverse, uint64_t unattributed)
{
    assert_int_equal(of(DIRECTION_ONE_WAY)->packets.lost, forward);
    assert_int_equal(of(DIRECTION_REVERSE)->packets.lost, reverse);
    assert_int_equal(of(DIRECTION_ONE_WAY)->packets.unattributed, unattributed);
    assert_int_equal(of(DIRECTION_REVERSE)->packets.unattributed, unattributed);
}

static void a_far_clock_behind_gives_negative_delay(void **state)
{
    (void)state;
    assert_int_equal(play(script("....", 0, -5 * MS)).clock_offset, -5 * MS);
    assert_int_equal(of(DIRECTION_ONE_WAY)->delay.min, -4 * MS);
    assert_int_equal(of(DIRECTION_ONE_WAY)->packets.negative, 4);
    assert_int_equal(of(DIRECTION_REVERSE)->delay.min, 6 * MS);
    assert_int_equal(of(DIRECTION_ROUND_TRIP)->delay.max, 2 * MS);
}

static void numbers_split_loss_and_duplicates(void **state)
{
    (void)state;
    assert_int_equal(play(script(".f.rr.R.ff.", 0, 0)).split, SPLIT_KNOWN);
    assert_losses(3, 2, 0);
    assert_int_equal(of(DIRECTION_ONE_WAY)->packets.untimed, 2);
    assert_int_equal(of(DIRECTION_REVERSE)->packets.sent, 8);
    assert_int_equal(of(DIRECTION_REVERSE)->duplication.duplicates, 1);
    assert_int_equal(meter_summary(meter, DIRECTION_REVERSE)->periods[0].seq, 2);

    assert_false(play(script(".F.f.", 0, 0)).split_ambiguous);
    assert_int_equal(of(DIRECTION_ONE_WAY)->duplication.duplicates, 1);
    assert_int_equal(of(DIRECTION_REVERSE)->duplication.duplicates, 0);

    assert_true(play(script(".f.x..F.r.", 0, 0)).split_ambiguous);
    assert_losses(1, 2, 0);
    assert_int_equal(of(DIRECTION_ONE_WAY)->duplication.duplicates, 2);
}

static void losses_at_the_edges_may_have_no_direction(void **state)
{
    (void)state;
    play(script("fr..f.rf", 0, 0));
    assert_losses(2, 1, 2);
    assert_int_equal(of(DIRECTION_ONE_WAY)->packets.sent, 6);
    assert_close(of(DIRECTION_ONE_WAY)->packets.loss_ratio_at_most, 0.5);
    play(script("fr..f.", 5000, 0));
    assert_losses(1, 0, 2);
}

static void an_outage_longer_than_tmax_keeps_its_direction(void **state)
{
    (void)state;
    char letters[603] = {0};

    memset(letters, 'r', 300);
    memset(letters + 300, 'f', 301);
    letters[0] = letters[300] = letters[601] = '.';
    play(script(letters, 0, 0));
    assert_losses(300, 299, 0);
    assert_int_equal(meter_interval(meter, DIRECTION_REVERSE, 2).figures.packets.lost, 10);
    assert_int_equal(meter_interval(meter, DIRECTION_ONE_WAY, 2).figures.packets.received, 10);
    assert_int_equal(meter_interval(meter, DIRECTION_ONE_WAY, 32).figures.packets.lost, 10);
}

static void assert_unknown(const struct trace *trace, enum split_status why)
{
    struct reflector_summary reflector = play(trace);

    assert_int_equal(reflector.split, why);
    assert_true(reflector.loss_unknown);
    for (enum direction direction = DIRECTION_ONE_WAY; direction <= DIRECTION_REVERSE;
         direction++) {
        assert_int_equal(of(direction)->packets.lost, COUNT_UNKNOWN);
        assert_int_equal(of(direction)->packets.received, COUNT_UNKNOWN);
        assert_true(isnan(of(direction)->packets.loss_ratio));
        assert_int_equal(of(direction)->percentiles[0].with_losses, NANOS_UNDEFINED);
        assert_int_equal(meter_quantile(meter, direction, 50, LOSSES_INFINITE), NANOS_UNDEFINED);
        assert_int_equal(meter_interval(meter, direction, 0).figures.packets.lost, COUNT_UNKNOWN);
        assert_int_equal(meter_summary(meter, direction)->period_count, 0);
        assert_int_equal(of(direction)->packets.timed, of(DIRECTION_ROUND_TRIP)->packets.timed);
    }
}

static void unproven_loss_is_unknown(void **state)
{
    (void)state;
    assert_unknown(script("..f..", STATELESS, 0), SPLIT_NOT_STATEFUL);
    assert_unknown(script("..r..", 0, 0), SPLIT_NOT_STATEFUL);
    assert_unknown(script("fff", 0, 0), SPLIT_NO_REPLY);
    assert_unknown(script(".s.sf.s", 0, 0), SPLIT_INCONSISTENT);
    assert_unknown(script(".f.f.f.f.f.f.s.s.s.s.s", 0, 0), SPLIT_INCONSISTENT);
    assert_unknown(script("...f0...", 0, 0), SPLIT_INCONSISTENT);
    assert_unknown(script("...f0...", 5000, 0), SPLIT_INCONSISTENT);

    struct trace *declared = script("..r..", 0, 0);
    declared->config.stateful = true;
    play(declared);
    assert_losses(0, 1, 0);
}

static void with_nothing_lost_neither_direction_lost_any(void **state)
{
    (void)state;
    assert_false(play(script("..F..", STATELESS, 0)).loss_unknown);
    assert_losses(0, 0, 0);
    assert_int_equal(of(DIRECTION_ONE_WAY)->duplication.duplicates, COUNT_UNKNOWN);
    assert_int_equal(of(DIRECTION_ONE_WAY)->reordering.reordered, 0);

    assert_int_equal(play(script(".ssss", 0, 0)).split, SPLIT_INCONSISTENT);
    assert_losses(0, 0, 0);
    assert_int_equal(of(DIRECTION_REVERSE)->packets.sent, 5);
    assert_int_equal(of(DIRECTION_REVERSE)->percentiles[3].with_losses, MS);
}

static void a_late_round_trip_may_be_in_time_each_way(void **state)
{
    (void)state;
    struct trace *trace = script(".fff", 7, 0);

    trace_reply(trace, 1, 8, 2 * SECOND, 2 * SECOND, 0);
    trace_reply(trace, 2, 9, 2 * SECOND, 3 * SECOND + 1, 0);
    trace_reply(trace, 3, 10, 3 * SECOND + 1, MS, 0);
    play(trace);
    assert_int_equal(of(DIRECTION_ROUND_TRIP)->packets.late, 3);
    assert_losses(1, 1, 0);
    assert_int_equal(of(DIRECTION_ONE_WAY)->packets.late, 1);
    assert_int_equal(of(DIRECTION_REVERSE)->packets.late, 1);
}

static void a_range_uses_the_replies_around_it(void **state)
{
    (void)state;
    struct trace *trace = script(".f.r.fr.f.", 0, 0);

    trace->config.restricted = true;
    trace->config.from = T0 + 300 * MS;
    trace->config.to = T0 + 600 * MS;
    play(trace);
    assert_losses(1, 2, 0);
    assert_int_equal(of(DIRECTION_ONE_WAY)->packets.sent, 4);
}

static void impossible_residence_times_are_counted(void **state)
{
    (void)state;
    struct trace *trace = script("....", 0, 0);

    trace->arrivals[0].reflector_tx = trace->arrivals[0].reflector_rx - 1;
    trace->arrivals[1].reflector_tx += 3 * MS;
    trace->arrivals[2].reflector_rx = NANOS_UNDEFINED;

    struct reflector_summary reflector = play(trace);
    assert_int_equal(reflector.negative_residence, 1);
    assert_int_equal(reflector.excessive_residence, 1);
    assert_int_equal(of(DIRECTION_ROUND_TRIP)->packets.untimed, 1);
    assert_int_equal(of(DIRECTION_REVERSE)->packets.untimed, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_far_clock_behind_gives_negative_delay),
        cmocka_unit_test(numbers_split_loss_and_duplicates),
        cmocka_unit_test(losses_at_the_edges_may_have_no_direction),
        cmocka_unit_test(an_outage_longer_than_tmax_keeps_its_direction),
        cmocka_unit_test(unproven_loss_is_unknown),
        cmocka_unit_test(with_nothing_lost_neither_direction_lost_any),
        cmocka_unit_test(a_late_round_trip_may_be_in_time_each_way),
        cmocka_unit_test(a_range_uses_the_replies_around_it),
        cmocka_unit_test(impossible_residence_times_are_counted),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Mistakes that users have met in other testers, and the edges of the definitions. */
#include <math.h>

#include "trace.h"

#define MS MILLISECOND

/* A packet each millisecond, less those with the two indexes given. */
static struct trace *steady(uint64_t first_seq, size_t count, nanos_t delay, size_t drop,
                            size_t drop_too)
{
    struct trace *trace = trace_start(METER_ONE_WAY, first_seq);

    for (size_t i = 0; i < count; i++) {
        trace_send(trace, (nanos_t)i * MS);
        if (i != drop && i != drop_too)
            trace_arrive(trace, i, (nanos_t)i * MS + delay);
    }
    return trace;
}

static void the_mean_is_not_smoothed(void **state)
{
    (void)state;
    struct meter *meter = meter_create(&trace_start(METER_ONE_WAY, 0)->config);
    struct error err;

    assert_int_equal(meter_progress(meter).mean, NANOS_UNDEFINED);
    for (uint64_t i = 0; i < 1000; i++) {
        nanos_t time = T0 + (nanos_t)i * 10 * MS;
        nanos_t delay = i < 500 ? MS : 100 * MICROSECOND;

        meter_advance(meter, time);
        meter_sent(meter, &(struct sent_event){i, time, 1, false});
        assert_int_equal(meter_progress(meter).pending, 1);
        assert_true(meter_arrived(
            meter,
            &(struct arrival_event){.seq = i, .time = time + delay, .claimed = time, .count = 1}));
    }
    assert_int_equal(meter_progress(meter).mean, 550 * MICROSECOND);
    assert_int_equal(meter_interval_count(meter, DIRECTION_ONE_WAY), 6);
    assert_int_equal(meter_interval(meter, DIRECTION_ONE_WAY, 5).figures.delay.max,
                     100 * MICROSECOND);
    assert_int_equal(meter_finish(meter, T0 + 10 * SECOND, &err), 0);
    assert_int_equal(meter_summary(meter, DIRECTION_ONE_WAY)->figures.delay.mean.whole,
                     550 * MICROSECOND);
    assert_close(meter_summary(meter, DIRECTION_ONE_WAY)->figures.delay.stddev, 450e3);
    meter_destroy(meter);
}

static void bins_are_not_coarse(void **state)
{
    (void)state;
    nanos_t delays[1000];

    for (size_t i = 0; i < LENGTH(delays); i++)
        delays[i] = 50 * MS + (nanos_t)(i * 7 % 1000 + 1) * 20;

    const struct figures *figures = &trace_summary(trace_of_delays(delays, 1000, 1))->figures;
    assert_int_equal(figures->percentiles[1].delay, 50 * MS + 19000);
    assert_int_equal(figures->percentiles[2].delay, 50 * MS + 19980);

    for (size_t i = 0; i < LENGTH(delays); i++)
        delays[i] = i % 2 ? 10400 : 10000;
    figures = &trace_summary(trace_of_delays(delays, 1000, 1))->figures;
    assert_int_equal(figures->percentiles[1].pdv, 400);
    assert_close(figures->ipdv.mean_absolute, 400);
}

static void tiny_samples_leave_things_undefined(void **state)
{
    (void)state;
    const nanos_t delays[] = {10, 13, LOST, LOST};
    const struct figures *figures = &trace_summary(trace_of_delays(delays, 0, 1))->figures;

    assert_int_equal(figures->packets.sent, 0);
    assert_true(isnan(figures->packets.loss_ratio));
    assert_int_equal(figures->delay.min, NANOS_UNDEFINED);

    figures = &trace_summary(trace_of_delays(delays, 1, 1))->figures;
    assert_int_equal(figures->delay.median.whole, 10);
    assert_close(figures->delay.stddev, 0);
    assert_int_equal(figures->ipdv.max, NANOS_UNDEFINED);

    figures = &trace_summary(trace_of_delays(delays, 2, 1))->figures;
    assert_int_equal(figures->delay.median.whole, 11);
    assert_close(figures->delay.median.fraction, 0.5);

    figures = &trace_summary(trace_of_delays(delays + 2, 2, 1))->figures;
    assert_close(figures->packets.loss_ratio, 1);
    assert_int_equal(figures->delay.mean.whole, NANOS_UNDEFINED);
    assert_int_equal(figures->percentiles[0].with_losses, NANOS_UNDEFINED);
    assert_true(isnan(figures->delay.stddev));
}

static void packets_in_flight_at_the_end_get_their_tmax(void **state)
{
    (void)state;
    struct trace *trace = steady(0, 1000, 500 * MS, SIZE_MAX, SIZE_MAX);

    assert_int_equal(trace_summary(trace)->figures.packets.received, 1000);
    trace->config.tmax = 500 * MS;
    assert_int_equal(trace_summary(trace)->figures.packets.received, 1000);
    trace->config.tmax = 500 * MS - 1;
    assert_int_equal(trace_summary(trace)->figures.packets.lost, 1000);
    trace->config.tmax = 400 * MS;
    assert_int_equal(trace_summary(trace)->figures.packets.late, 1000);
    trace->config.late_window = 99 * MS;
    assert_int_equal(trace_summary(trace)->figures.packets.late, 0);
    assert_int_equal(trace_summary(trace)->figures.packets.lost, 1000);
}

static void an_interrupted_run_bounds_its_loss(void **state)
{
    (void)state;
    struct trace *trace = steady(0, 100, 0, 10, 90);

    trace->config.tmax = 89 * MS;
    trace->end = 99 * MS;

    const struct packet_counts *packets = &trace_summary(trace)->figures.packets;
    assert_int_equal(packets->sent, 99);
    assert_int_equal(packets->lost, 1);
    assert_int_equal(packets->undecided, 1);
    assert_close(packets->loss_ratio_at_most, 0.02);
}

static void loss_at_the_edges_counts(void **state)
{
    (void)state;
    assert_int_equal(trace_summary(steady(0, 100, MS, 0, 99))->figures.packets.lost, 2);
}

static void a_duplicate_does_not_hide_a_drop(void **state)
{
    (void)state;
    struct trace *trace = steady(0, 40, 10, 10, 20);

    trace_arrive(trace, 5, 30 * MS + 20);

    const struct figures *figures = &trace_summary(trace)->figures;
    assert_int_equal(figures->packets.lost, 2);
    assert_int_equal(figures->duplication.duplicates, 1);
    assert_int_equal(figures->reordering.reordered, 0);
    assert_int_equal(figures->delay.max, 10);
}

static void numbers_cross_2_to_the_32(void **state)
{
    (void)state;
    const uint64_t first = ((uint64_t)1 << 32) - 100;
    const struct figures *figures =
        &trace_summary(steady(first, 200, 10, SIZE_MAX, SIZE_MAX))->figures;

    assert_int_equal(figures->packets.received, 200);
    assert_int_equal(figures->reordering.reordered, 0);

    struct trace *trace = steady(first, 200, 10, 98, 99);
    trace_arrive(trace, 99, 100 * MS + 20);
    figures = &trace_summary(trace)->figures;
    assert_int_equal(figures->packets.lost, 1);
    assert_int_equal(figures->reordering.reordered, 1);
}

static bool arrives(struct meter *meter, uint64_t seq, uint32_t count, nanos_t claimed)
{
    return meter_arrived(meter,
                         &(struct arrival_event){
                             .seq = seq, .time = T0 + 5 * MS, .claimed = claimed, .count = count});
}

static void foreign_packets_change_nothing(void **state)
{
    (void)state;
    struct meter *meter = meter_create(&trace_start(METER_ONE_WAY, 0)->config);
    struct error err;

    assert_false(arrives(meter, 10, 1, T0));
    meter_sent(meter, &(struct sent_event){10, T0, 4, false});
    assert_false(arrives(meter, 9, 1, T0));
    assert_false(arrives(meter, 14, 1, T0));
    assert_false(arrives(meter, UINT64_MAX, 2, T0));
    assert_false(arrives(meter, 12, 3, T0));
    assert_false(arrives(meter, 10, 1, T0 + MS + 1));
    assert_false(arrives(meter, 11, 1, T0 - MS - 1));
    assert_int_equal(meter_progress(meter).received, 0);
    assert_true(arrives(meter, 10, 1, T0 + MS));
    assert_true(arrives(meter, 12, 2, T0 - MS));
    assert_false(arrives(meter, 10, 1, T0 - SECOND));
    assert_true(arrives(meter, 10, 2, NANOS_UNDEFINED));
    assert_int_equal(meter_finish(meter, T0 + SECOND, &err), 0);
    assert_int_equal(meter_summary(meter, DIRECTION_ONE_WAY)->figures.packets.received, 4);
    assert_int_equal(meter_summary(meter, DIRECTION_ONE_WAY)->figures.duplication.duplicates, 1);
    meter_destroy(meter);
}

static void untimed_packets_do_not_add_weight_to_losses(void **state)
{
    (void)state;
    struct trace *trace = steady(0, 100, MS, 98, 99);

    for (size_t i = 10; i < 98; i++)
        trace->sent[i].untimed = true;

    const struct figures *figures = &trace_summary(trace)->figures;
    assert_int_equal(figures->packets.untimed, 88);
    assert_int_equal(figures->ipdv.pairs, 9);
    assert_int_equal(figures->percentiles[1].with_losses, MS);
    assert_int_equal(figures->percentiles[2].with_losses, NANOS_UNDEFINED);
}

/* Pairs change places. A noisy stamp can make a late time negative, and a missing one leaves only
 * the time at which the host got round to the packet. */
static void late_times_keep_their_sign_and_need_both_stamps(void **state)
{
    (void)state;
    const struct {
        nanos_t late_time;
        bool first_untimed, second_untimed;
    } pairs[] = {
        {500, false, false}, {-300, false, false}, {9 * MS, false, true}, {-9 * MS, true, false}};

    for (enum meter_kind kind = METER_ONE_WAY; kind <= METER_REFLECTED; kind += METER_REFLECTED) {
        struct meter_config config = trace_start(kind, 0)->config;
        struct error err;

        config.stateful = true;

        struct meter *meter = meter_create(&config);

        meter_sent(meter, &(struct sent_event){0, T0, 2 * LENGTH(pairs), false});
        for (uint32_t i = 0; i < 2 * LENGTH(pairs); i++)
            meter_arrived(meter, &(struct arrival_event){
                                     .seq = i ^ 1,
                                     .time = T0 + 20 * MS + (i % 2 ? pairs[i / 2].late_time : 0),
                                     .claimed = T0,
                                     .count = 1,
                                     .untimed = i % 2 ? pairs[i / 2].second_untimed
                                                      : pairs[i / 2].first_untimed,
                                     .reflector_seq = i ^ 1,
                                     .reflector_rx = T0 + MS,
                                     .reflector_tx = T0 + MS,
                                 });
        assert_int_equal(meter_finish(meter, T0 + 9 * SECOND, &err), 0);
        for (enum direction d = kind == METER_REFLECTED; d < DIRECTION_COUNT; d++) {
            const struct direction_summary *summary = meter_summary(meter, d);

            if (!summary)
                continue;
            assert_int_equal(summary->figures.reordering.reordered, 4);
            assert_int_equal(summary->figures.reordering.late_time_max, 500);
            assert_close(summary->figures.reordering.late_time_mean, 100);
        }
        meter_destroy(meter);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_mean_is_not_smoothed),
        cmocka_unit_test(bins_are_not_coarse),
        cmocka_unit_test(tiny_samples_leave_things_undefined),
        cmocka_unit_test(packets_in_flight_at_the_end_get_their_tmax),
        cmocka_unit_test(an_interrupted_run_bounds_its_loss),
        cmocka_unit_test(loss_at_the_edges_counts),
        cmocka_unit_test(a_duplicate_does_not_hide_a_drop),
        cmocka_unit_test(numbers_cross_2_to_the_32),
        cmocka_unit_test(foreign_packets_change_nothing),
        cmocka_unit_test(untimed_packets_do_not_add_weight_to_losses),
        cmocka_unit_test(late_times_keep_their_sign_and_need_both_stamps),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

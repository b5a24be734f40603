/* Dense streams, on which the batched calls spend their time in their vector loops. */
#include "../unit.h"
#include "base/random.h"
#include "base/vector.h"
#include "metrics/batch.h"
#include "oracle.h"

#define PACKETS 6000

static struct oracle truth;

/* Delays wander by less than the gap, so most packets arrive in order. */
static struct trace *dense_trace(uint64_t seed)
{
    struct random random = random_seeded(seed, 0);
    struct trace *trace = trace_start(METER_ONE_WAY, 7);
    nanos_t base = (nanos_t[]){0, MILLISECOND, 2 * SECOND, 3 * SECOND - 400}[seed % 4];
    nanos_t time = 0, delay = 0;

    trace->config.interval = 2 * MILLISECOND;
    trace->config.wanted.loss_constraint = 3;
    trace->config.systematic_error[DIRECTION_ONE_WAY] = seed % 3 ? 0 : base + 300;
    memset(&truth, 0, sizeof(truth));
    for (size_t i = 0; i < PACKETS; i++) {
        if (seed % 7 < 4 || random_below(&random, 3) == 0)
            time += 1000;
        if (i == 0 || random_below(&random, 2) == 0)
            delay = base + (nanos_t)random_below(&random, 500) - (seed % 5 ? 0 : 5);
        trace_send(trace, time);
        trace->sent[i].untimed = random_below(&random, 500) == 0;
        truth.packets[truth.count++].sent = T0 + time;
        if (random_below(&random, 100) > 0)
            trace_arrive(trace, i, time + (seed % 2 ? delay : base + time / 1000 * 7 % 500));
    }
    for (size_t i = 0; i < trace->arrival_count; i++) {
        const struct arrival_event *event = &trace->arrivals[i];
        const struct sent_event *sent = &trace->sent[event->seq - 7];
        nanos_t age = event->time - sent->time;

        oracle_arrive(&truth, event->seq - 7, event->time,
                      sent->untimed ? NANOS_UNDEFINED
                                    : age - trace->config.systematic_error[DIRECTION_ONE_WAY],
                      age <= trace->config.tmax);
    }
    return trace;
}

TEST(batches_equal_the_oracle)
{
    enum vector_width widest = vector_width;

    for (uint64_t seed = 0; seed < 40; seed++) {
        vector_width = (enum vector_width)(seed / 3 % (widest + 1));

        struct trace *trace = dense_trace(seed);
        struct meter *meter = trace_play(
            trace,
            (struct playing){.advance_every = 997, .grouped = seed % 8 < 4, .batched = true});
        struct figures expected = oracle_figures(&truth, &trace->config.wanted, 0, NANOS_NEVER);
        struct interval_summary last = meter_interval(meter, DIRECTION_ONE_WAY, 0);

        assert_same_figures(&meter_summary(meter, DIRECTION_ONE_WAY)->figures, &expected);
        expected = oracle_figures(&truth, &trace->config.wanted, T0, T0 + trace->config.interval);
        assert_same_figures(&last.figures, &expected);
        meter_destroy(meter);
    }
    vector_width = widest;
}

TEST(a_batch_stops_at_a_false_claim)
{
    for (nanos_t excess = -1; excess <= 1; excess += 2) {
        struct meter *meter = meter_create(&trace_start(METER_ONE_WAY, 0)->config);
        struct sent_batch sent = {0};
        struct arrival_batch arrivals = {0};

        for (nanos_t i = 0; i < 100; i++) {
            sent_batch_add(&sent, &(struct sent_event){(uint64_t)i, T0 + i, 1, false});
            arrival_batch_add(&arrivals, &(struct arrival_event){.seq = (uint64_t)i,
                                                                 .time = T0 + i + 50,
                                                                 .claimed = T0 + i,
                                                                 .count = 1});
        }
        arrivals.claimed[40] += excess * MILLISECOND;
        arrivals.claimed[60] += excess * (MILLISECOND + 1);
        meter_sent_batch(meter, &sent);
        assert_int_equal(meter_arrived_batch(meter, &arrivals), 60);
        assert_int_equal(meter_progress(meter).received, 60);
        meter_destroy(meter);
    }
}

/* The sent log keeps 32 bits of each time, which span 4.29 s. */
TEST(a_long_wait_keeps_its_send_times)
{
    for (int batched = 0; batched < 2; batched++) {
        struct trace *trace = trace_start(METER_ONE_WAY, 0);

        trace->config.tmax = 9000 * SECOND;
        trace->config.interval = 0;
        for (nanos_t i = 0; i < 300; i++) {
            trace_send(trace, i * SECOND / 10);
            trace_arrive(trace, (size_t)i, i * SECOND / 10 + 40 * SECOND + i);
        }

        struct meter *meter = trace_play(trace, (struct playing){.batched = batched});
        const struct figures *figures = &meter_summary(meter, DIRECTION_ONE_WAY)->figures;

        assert_int_equal(figures->packets.timed, 300);
        assert_int_equal(figures->delay.min, 40 * SECOND);
        assert_int_equal(figures->ipdv.min, 1);
        assert_int_equal(figures->ipdv.max, 1);
        meter_destroy(meter);
    }
}

/* In 32 bits, these steps would vanish. */
TEST(a_batch_sees_a_step_in_a_delay_or_a_far_clock)
{
    const nanos_t step = (nanos_t)1 << 32;

    for (enum meter_kind kind = METER_ONE_WAY; kind <= METER_REFLECTED; kind += METER_REFLECTED) {
        struct trace *trace = trace_start(kind, 0);

        trace->config.tmax = 10 * SECOND;
        for (nanos_t i = 0; i < 100; i++) {
            trace_send(trace, i);
            if (kind == METER_REFLECTED)
                trace_reply(trace, (size_t)i, (uint32_t)i, 500, 500, i < 50 ? 0 : step);
            else
                trace_arrive(trace, (size_t)i, i + 500 + (i < 50 ? 0 : step));
        }

        struct meter *meter = trace_play(trace, (struct playing){.batched = true});

        assert_int_equal(meter_summary(meter, DIRECTION_ONE_WAY)->figures.delay.max, 500 + step);
        meter_destroy(meter);
    }
}

TEST(packets_that_left_singly_may_arrive_as_one_event)
{
    struct meter *meter = meter_create(&trace_start(METER_ONE_WAY, 0)->config);
    struct sent_batch sent = {0};
    struct arrival_batch arrivals = {0};

    for (uint64_t seq = 0; seq < 50; seq++)
        sent_batch_add(&sent, &(struct sent_event){seq, T0, 1, false});
    for (uint64_t seq = 0; seq <= 40; seq++)
        arrival_batch_add(
            &arrivals, &(struct arrival_event){
                           .seq = seq, .time = T0 + 9, .claimed = T0, .count = seq < 40 ? 1 : 10});
    meter_sent_batch(meter, &sent);
    assert_int_equal(meter_arrived_batch(meter, &arrivals), 41);
    assert_int_equal(meter_progress(meter).received, 50);
    meter_destroy(meter);
}

/* A run and its replay cut the events into different batches. */
TEST(sends_given_ahead_do_not_decide_whether_a_copy_counts)
{
    for (uint64_t ahead = 0; ahead <= 1; ahead++) {
        struct meter_config config = trace_start(METER_ONE_WAY, 0)->config;
        const nanos_t sent[] = {0, 10 * MICROSECOND, 360 * MICROSECOND};
        struct error err;

        config.tmax = 100 * MICROSECOND;

        struct meter *meter = meter_create(&config);

        for (uint64_t seq = 0; seq < 2 + ahead; seq++)
            meter_sent(meter, &(struct sent_event){seq, T0 + sent[seq], 1, false});
        /* One copy comes within Tmax, and one after it. */
        for (nanos_t age = 20; age <= 140; age += 60)
            assert_true(meter_arrived(
                meter, &(struct arrival_event){.seq = 1,
                                               .time = T0 + sent[1] + age * MICROSECOND,
                                               .claimed = NANOS_UNDEFINED,
                                               .count = 1}));
        assert_accepted(meter_finish(meter, T0 + SECOND, &err), &err);
        assert_int_equal(meter_summary(meter, DIRECTION_ONE_WAY)->figures.duplication.duplicates,
                         1);
        meter_destroy(meter);
    }
}

/* Counters widen from one byte to four on the way. */
TEST(batched_counts_outgrow_their_counters)
{
    struct meter *meter = meter_create(&trace_start(METER_ONE_WAY, 0)->config);
    const uint64_t packets = 1000 * BATCH_EVENTS;
    struct error err;

    for (uint64_t seq = 0; seq < packets;) {
        struct sent_batch sent = {0};
        struct arrival_batch arrivals = {0};

        for (; sent.length < BATCH_EVENTS; seq++) {
            nanos_t time = T0 + (nanos_t)seq * 10;
            nanos_t delay = seq % 2 ? 20000 + (nanos_t)seq / 2 % 1000 : 100;

            sent_batch_add(&sent, &(struct sent_event){seq, time, 1, false});
            arrival_batch_add(&arrivals,
                              &(struct arrival_event){
                                  .seq = seq, .time = time + delay, .claimed = time, .count = 1});
        }
        meter_sent_batch(meter, &sent);
        assert_int_equal(meter_arrived_batch(meter, &arrivals), BATCH_EVENTS);
    }
    assert_accepted(meter_finish(meter, T0 + 9 * SECOND, &err), &err);
    assert_int_equal(meter_quantile(meter, DIRECTION_ONE_WAY, 50, LOSSES_LEFT_OUT), 100);
    assert_int_equal(meter_quantile(meter, DIRECTION_ONE_WAY, 50.0001, LOSSES_LEFT_OUT), 20000);
    assert_int_equal(meter_quantile(meter, DIRECTION_ONE_WAY, 75, LOSSES_LEFT_OUT), 20499);
    assert_int_equal(meter_quantile(meter, DIRECTION_ONE_WAY, 75.0001, LOSSES_LEFT_OUT), 20500);
    meter_destroy(meter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(batches_equal_the_oracle),
        cmocka_unit_test(a_batch_stops_at_a_false_claim),
        cmocka_unit_test(a_long_wait_keeps_its_send_times),
        cmocka_unit_test(a_batch_sees_a_step_in_a_delay_or_a_far_clock),
        cmocka_unit_test(packets_that_left_singly_may_arrive_as_one_event),
        cmocka_unit_test(sends_given_ahead_do_not_decide_whether_a_copy_counts),
        cmocka_unit_test(batched_counts_outgrow_their_counters),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

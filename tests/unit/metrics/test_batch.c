/* Dense streams, on which the batched calls spend their time in their short loops. */
#include "../unit.h"
#include "base/random.h"
#include "oracle.h"

#define PACKETS 6000

static struct oracle truth;

/* Delays wander by less than the gap, so most packets arrive in turn. */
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
        if (random_below(&random, 3) == 0)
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
    for (uint64_t seed = 0; seed < 40; seed++) {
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
}

TEST(a_batch_stops_at_a_false_claim)
{
    struct meter *meter = meter_create(&trace_start(METER_ONE_WAY, 0)->config);
    struct sent_event sent[100];
    struct arrival_event arrivals[100];

    for (nanos_t i = 0; i < 100; i++) {
        sent[i] = (struct sent_event){(uint64_t)i, T0 + i, 1, false};
        arrivals[i] = (struct arrival_event){
            .seq = (uint64_t)i, .time = T0 + i + 50, .claimed = T0 + i, .count = 1};
    }
    arrivals[40].claimed += MILLISECOND;
    arrivals[60].claimed += MILLISECOND + 1;
    arrivals[80].claimed -= MILLISECOND + 1;
    meter_sent_many(meter, sent, 100);
    assert_int_equal(meter_arrived_many(meter, arrivals, 100), 60);
    assert_int_equal(meter_arrived_many(meter, arrivals + 61, 39), 19);
    assert_int_equal(meter_progress(meter).received, 79);
    meter_destroy(meter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(batches_equal_the_oracle),
        cmocka_unit_test(a_batch_stops_at_a_false_claim),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

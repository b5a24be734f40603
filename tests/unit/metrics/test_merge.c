/* One stream dealt out to several meters, each on its own thread, against the oracle. */
#include <pthread.h>

#include "../unit.h"
#include "base/random.h"
#include "metrics/merge.h"
#include "oracle.h"

#define PACKETS 3000
#define PARTS 5
#define TMAX (5 * MILLISECOND)

struct meter_thread {
    const struct trace *trace;
    unsigned index;
    struct meter *meter;
    bool refused;
};

static struct oracle truth;
static struct oracle part_truths[PARTS];
static size_t intervals_seen;

/* Packet i of the trace is packet i / PARTS of part i % PARTS. */
static void *feed(void *argument)
{
    struct meter_thread *part = argument;
    const struct trace *trace = part->trace;
    size_t next = part->index;

    for (size_t i = 0; i <= trace->arrival_count; i++) {
        nanos_t now = i < trace->arrival_count ? trace->arrivals[i].time : NANOS_NEVER;
        struct arrival_event event = trace->arrivals[i];

        for (; next < PACKETS && trace->sent[next].time <= now; next += PARTS)
            meter_sent(part->meter,
                       &(struct sent_event){next / PARTS, trace->sent[next].time, 1, false});
        if (now == NANOS_NEVER || event.seq % PARTS != part->index)
            continue;
        event.seq /= PARTS;
        meter_advance(part->meter, now);
        part->refused |= !meter_arrived(part->meter, &event);
    }
    return NULL;
}

static void count_interval(void *arg, const struct meter *meter, enum direction direction,
                           size_t index, const struct distribution *delays)
{
    (void)arg, (void)meter, (void)delays;
    if (direction == DIRECTION_ONE_WAY && index == intervals_seen)
        intervals_seen++;
}

static struct meter *play_in_parts(const struct trace *trace)
{
    struct meter *whole = meter_create(&trace->config), *meters[PARTS];
    struct meter_thread parts[PARTS];
    pthread_t threads[PARTS];
    struct error err;

    for (unsigned i = 0; i < PARTS; i++)
        meters[i] = meter_create(&trace->config);

    struct merge *merge = merge_create(whole, meters, PARTS);
    intervals_seen = 0;
    meter_watch(whole, (struct interval_watcher){count_interval, NULL});
    for (unsigned i = 0; i < PARTS; i++) {
        parts[i] = (struct meter_thread){trace, i, meters[i], false};
        assert_int_equal(pthread_create(&threads[i], NULL, feed, &parts[i]), 0);
    }
    for (unsigned i = 0; i < PARTS; i++)
        pthread_join(threads[i], NULL);
    assert_true(intervals_seen > 0);
    assert_accepted(merge_finish(merge, T0 + 100 * SECOND, &err), &err);
    assert_int_equal(intervals_seen, meter_interval_count(whole, DIRECTION_ONE_WAY));
    merge_destroy(merge);
    for (unsigned i = 0; i < PARTS; i++) {
        assert_false(parts[i].refused);
        meter_destroy(meters[i]);
    }
    return whole;
}

static struct trace *start(enum meter_kind kind)
{
    struct trace *trace = trace_start(kind, 0);

    trace->config.tmax = TMAX;
    trace->config.late_window = 2 * TMAX;
    trace->config.interval = 20 * MILLISECOND;
    for (size_t i = 0; i < PACKETS; i++)
        trace_send(trace, (nanos_t)i * 100 * MICROSECOND);
    return trace;
}

static void follow(const struct trace *trace)
{
    memset(&truth, 0, sizeof(truth));
    memset(part_truths, 0, sizeof(part_truths));
    for (size_t i = 0; i < PACKETS; i++) {
        struct oracle *part = &part_truths[i % PARTS];

        part->packets[part->count++].sent = truth.packets[truth.count++].sent = trace->sent[i].time;
    }
    for (size_t i = 0; i < trace->arrival_count; i++) {
        const struct arrival_event *event = &trace->arrivals[i];
        nanos_t delay = event->time - trace->sent[event->seq].time;

        oracle_arrive(&truth, event->seq, event->time, delay, delay <= TMAX);
        oracle_arrive(&part_truths[event->seq % PARTS], event->seq / PARTS, event->time, delay,
                      delay <= TMAX);
    }
}

static void check(const struct figures *figures, const struct trace *trace, nanos_t from,
                  nanos_t to)
{
    struct figures all = oracle_figures(&truth, &trace->config.wanted, from, to);
    uint64_t reordered = 0, periods = 0, pairs = 0;

    all.ipdv = figures->ipdv; /* it is within parts, and checked below */
    assert_same_delays(figures, &all);
    assert_int_equal(figures->packets.sent, all.packets.sent);
    assert_int_equal(figures->packets.lost, all.packets.lost);
    assert_int_equal(figures->packets.late, all.packets.late);
    assert_int_equal(figures->duplication.duplicates, all.duplication.duplicates);
    assert_int_equal(figures->percentiles[0].with_losses, all.percentiles[0].with_losses);
    for (unsigned i = 0; i < PARTS; i++) {
        struct figures part = oracle_figures(&part_truths[i], &trace->config.wanted, from, to);

        reordered += part.reordering.reordered;
        periods += part.loss.periods;
        pairs += part.ipdv.pairs;
    }
    assert_int_equal(figures->reordering.reordered, reordered);
    assert_int_equal(figures->loss.periods, periods);
    assert_int_equal(figures->ipdv.pairs, pairs);
}

TEST(joined_meters_equal_the_oracle)
{
    for (uint64_t seed = 0; seed < 10; seed++) {
        struct random random = random_seeded(seed, 0);
        struct trace *trace = start(METER_ONE_WAY);

        for (size_t i = 0; i < PACKETS; i++)
            for (uint64_t copies = (random_below(&random, 20) + 17) / 18; copies > 0; copies--)
                trace_arrive(trace, i,
                             trace->sent[i].time - T0 +
                                 (nanos_t)random_below(&random, TMAX + TMAX / 20));
        follow(trace);

        struct meter *whole = play_in_parts(trace);
        const struct direction_summary *summary = meter_summary(whole, DIRECTION_ONE_WAY);

        check(&summary->figures, trace, 0, NANOS_NEVER);
        for (size_t i = 0; i < intervals_seen; i++) {
            struct interval_summary interval = meter_interval(whole, DIRECTION_ONE_WAY, i);

            check(&interval.figures, trace, interval.start, interval.start + 20 * MILLISECOND);
        }
        assert_int_equal(summary->period_count, SUMMARY_MAX_LOSS_PERIODS);
        for (unsigned i = 1; i < summary->period_count; i++)
            assert_true(summary->periods[i - 1].time < summary->periods[i].time);
        meter_destroy(whole);
    }
}

/* Of each hundred packets, one request and two replies are lost. */
static struct meter *play_reflected(bool declared)
{
    struct trace *trace = start(METER_REFLECTED);
    uint32_t numbers[PARTS] = {0};

    trace->config.stateful = declared;
    for (size_t i = 0; i < PACKETS; i++) {
        uint32_t number = i % 100 == 31 ? 0 : numbers[i % PARTS]++;

        if (i % 100 != 31 && i % 100 != 52 && i % 100 != 73)
            trace_reply(trace, i, number, MILLISECOND + (nanos_t)i, 2 * MILLISECOND, 0);
    }
    return play_in_parts(trace);
}

TEST(loss_has_a_direction_only_if_it_has_one_in_every_part)
{
    struct meter *whole = play_reflected(true);

    assert_int_equal(meter_summary(whole, DIRECTION_ONE_WAY)->figures.packets.lost, 30);
    assert_int_equal(meter_summary(whole, DIRECTION_REVERSE)->figures.packets.lost, 60);
    assert_int_equal(meter_summary(whole, DIRECTION_ONE_WAY)->figures.delay.max,
                     MILLISECOND + PACKETS - 1);
    meter_destroy(whole);

    whole = play_reflected(false);
    assert_int_equal(meter_summary(whole, DIRECTION_ROUND_TRIP)->figures.packets.lost, 90);
    assert_int_equal(meter_summary(whole, DIRECTION_ONE_WAY)->figures.packets.lost, COUNT_UNKNOWN);
    meter_destroy(whole);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(joined_meters_equal_the_oracle),
        cmocka_unit_test(loss_has_a_direction_only_if_it_has_one_in_every_part),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

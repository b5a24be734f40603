/* Very many packets, very large delays, and the memory limit. */
#include "metrics/meter_private.h"
#include "trace.h"

static struct meter *create(size_t memory_limit)
{
    struct trace *trace = trace_start(METER_ONE_WAY, 0);

    trace->config.memory_limit = memory_limit;
    return meter_create(&trace->config);
}

static void pass(struct meter *meter, nanos_t time, nanos_t delay, uint32_t count, uint64_t *seq)
{
    meter_sent(meter, &(struct sent_event){*seq, T0 + time, count, false});
    assert_true(meter_arrived(
        meter, &(struct arrival_event){
                   .seq = *seq, .time = T0 + time + delay, .claimed = T0 + time, .count = count}));
    *seq += count;
}

static const struct direction_summary *finish(struct meter *meter)
{
    struct error err;

    assert_int_equal(meter_finish(meter, T0 + 100000 * SECOND, &err), 0);
    return meter_summary(meter, DIRECTION_ONE_WAY);
}

static void counts_pass_2_to_the_32(void **state)
{
    (void)state;
    const uint32_t counts[] = {1, 254, 1, 3000, 70000, UINT32_MAX, UINT32_MAX};
    struct meter *meter = create(0);
    uint64_t seq = 0;

    for (size_t i = 0; i < LENGTH(counts); i++) {
        pass(meter, 0, 2 * SECOND, counts[i], &seq);
        pass(meter, 0, 2 * SECOND + 1, counts[i], &seq);
    }
    meter_sent(meter, &(struct sent_event){seq, T0, UINT32_MAX, false});
    meter_sent(meter, &(struct sent_event){seq + UINT32_MAX, T0, UINT32_MAX, false});

    const struct figures *figures = &finish(meter)->figures;
    assert_int_equal(figures->packets.received, seq);
    assert_int_equal(figures->loss.length_max, 2 * (uint64_t)UINT32_MAX);
    assert_int_equal(figures->delay.median.whole, 2 * SECOND);
    assert_close(figures->delay.median.fraction, 0.5);
    assert_close(figures->delay.stddev, 0.5);
    meter_destroy(meter);
}

static void a_clock_step_of_decades_overflows_nothing(void **state)
{
    (void)state;
    const nanos_t decades = SECOND * 86400 * 365 * 50;
    struct meter *meter = create(0);
    uint64_t seq = 0;

    pass(meter, 0, -decades, UINT32_MAX, &seq);
    pass(meter, 0, 0, UINT32_MAX, &seq);

    const struct direction_summary *summary = finish(meter);
    assert_int_equal(summary->figures.delay.mean.whole, -decades / 2);
    assert_close(summary->figures.delay.stddev, (double)decades / 2);
    assert_int_equal(summary->bins[summary->bin_count - 1].count, UINT32_MAX);
    meter_destroy(meter);
}

/* Each of 0, step, 2 step, ... once, in a scattered order, over 10 intervals. */
static struct meter *scattered(size_t memory_limit, nanos_t count, nanos_t step)
{
    struct meter *meter = create(memory_limit);
    uint64_t seq = 0;

    for (nanos_t i = 0; i < count; i++)
        pass(meter, i * (10 * SECOND / count), i * 7919 % count * step, 1, &seq);
    return meter;
}

/* Counters for every nanosecond of these 50 ms would take 50 MB. */
static void sparse_delays_stay_exact_in_little_memory(void **state)
{
    (void)state;
    struct meter *meter = scattered((size_t)2 << 20, 100000, 500);
    const struct figures *figures = &finish(meter)->figures;

    assert_int_equal(figures->delay.resolution, 1);
    assert_int_equal(figures->percentiles[2].delay, 99899 * 500);
    meter_destroy(meter);
}

static void dense_delays_stay_exact(void **state)
{
    (void)state;
    struct meter *meter = scattered(0, 100000, 1);

    finish(meter);
    for (nanos_t percent = 1; percent <= 100; percent++)
        assert_int_equal(meter_quantile(meter, DIRECTION_ONE_WAY, (double)percent, LOSSES_LEFT_OUT),
                         percent * 1000 - 1);
    meter_destroy(meter);
}

static void bins_widen_at_the_memory_limit(void **state)
{
    (void)state;
    struct meter *meter = scattered(100000, 100000, 500);
    const struct direction_summary *summary = finish(meter);
    const struct figures *figures = &summary->figures;
    const nanos_t exact = (nanos_t)94999 * 500;
    uint64_t shown = 0;

    assert_in_range(figures->delay.resolution, 2, 1024);
    assert_in_range(figures->percentiles[1].delay, exact, exact + figures->delay.resolution - 1);
    assert_int_equal(figures->delay.min, 0);
    assert_int_equal(figures->delay.max, 99999 * 500);
    assert_int_equal(figures->percentiles[3].delay, 99999 * 500);
    assert_int_equal(figures->delay.mean.whole, 99999 * 250);
    for (unsigned i = 0; i < summary->bin_count; i++) {
        shown += summary->bins[i].count;
        assert_int_equal(shown, summary->bins[i].high / 500 + 1);
    }
    assert_int_equal(shown, 100000);
    meter_destroy(meter);
}

static size_t sent_log_bytes(const struct meter *meter)
{
    const struct in_flight *lists[] = {&meter->sent_log.in_flight, &meter->sent_log.missing};
    size_t bytes = 0;

    for (size_t i = 0; i < LENGTH(lists); i++)
        bytes += (size_t)(lists[i]->entries.limit - lists[i]->entries.memory) +
                 lists[i]->capacity * sizeof(*lists[i]->stamps);
    return bytes;
}

/* An outage holds Tmax and the late window: 60,000 packets. Then every pair arrives swapped. */
static void outages_and_reordering_take_little_memory(void **state)
{
    struct meter *meter = meter_create(&trace_start(METER_ONE_WAY, 0)->config);
    const uint64_t outage = 100000, packets = 500000;
    struct error err;

    (void)state;
    for (uint64_t seq = 0; seq < packets; seq++) {
        nanos_t time = T0 + (nanos_t)seq * 100 * MICROSECOND;

        meter_sent(meter, &(struct sent_event){seq, time, 1, false});
        for (uint64_t back = 0; seq >= outage && seq % 2 && back < 2; back++)
            assert_true(meter_arrived(meter, &(struct arrival_event){.seq = seq - back,
                                                                     .time = time,
                                                                     .claimed = NANOS_UNDEFINED,
                                                                     .count = 1}));
        meter_advance(meter, time);
    }
    assert_in_range(sent_log_bytes(meter), 1, 60000 * 16);
    assert_int_equal(meter_finish(meter, T0 + 99 * SECOND, &err), 0);

    const struct figures *figures = &meter_summary(meter, DIRECTION_ONE_WAY)->figures;

    assert_int_equal(figures->packets.lost, outage);
    assert_int_equal(figures->reordering.reordered, (packets - outage) / 2);
    assert_int_equal(figures->delay.max, 100 * MICROSECOND);
    meter_destroy(meter);
}

static void an_outlier_does_not_squeeze_the_display(void **state)
{
    (void)state;
    struct meter *meter = create(0);
    uint64_t seq = 0;

    for (nanos_t i = 0; i < 1000; i++)
        pass(meter, 0, MILLISECOND + i, 1, &seq);
    pass(meter, 0, 2 * SECOND, 1, &seq);

    const struct direction_summary *summary = finish(meter);
    for (unsigned i = 0; i < summary->bin_count; i++) {
        assert_true(summary->bins[i].count <= 50);
        assert_int_equal(summary->bins[i].low, i ? summary->bins[i - 1].high + 1 : MILLISECOND);
    }
    assert_int_equal(summary->bins[summary->bin_count - 1].high, 2 * SECOND);
    meter_destroy(meter);
}

static void a_wild_send_time_fails_cleanly(void **state)
{
    (void)state;
    struct meter *meter = create(0);
    uint64_t seq = 0;
    struct error err;

    pass(meter, 0, 1, 1, &seq);
    pass(meter, T0, 1, 1, &seq);
    assert_int_equal(meter_finish(meter, 2 * T0 + SECOND, &err), -1);
    assert_int_equal(err.status, STATUS_CANNOT_MEASURE);
    meter_destroy(meter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(counts_pass_2_to_the_32),
        cmocka_unit_test(a_clock_step_of_decades_overflows_nothing),
        cmocka_unit_test(sparse_delays_stay_exact_in_little_memory),
        cmocka_unit_test(dense_delays_stay_exact),
        cmocka_unit_test(bins_widen_at_the_memory_limit),
        cmocka_unit_test(outages_and_reordering_take_little_memory),
        cmocka_unit_test(an_outlier_does_not_squeeze_the_display),
        cmocka_unit_test(a_wild_send_time_fails_cleanly),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The worked examples of the RFCs. */
#include "trace.h"

#define MS MILLISECOND
#define LIST(...) (const nanos_t[]){__VA_ARGS__}, LENGTH(((const nanos_t[]){__VA_ARGS__}))

/* Packets 1 to count, sent 20 ms apart. */
static struct trace *sending(size_t count)
{
    struct trace *trace = trace_start(METER_ONE_WAY, 1);

    for (size_t i = 0; i < count; i++)
        trace_send(trace, (nanos_t)i * 20 * MS);
    return trace;
}

static const struct direction_summary *arriving(size_t sent, const nanos_t *seqs, size_t count)
{
    struct trace *trace = sending(sent);

    for (size_t i = 0; i < count; i++)
        trace_arrive(trace, (size_t)seqs[i] - 1, SECOND + (nanos_t)i * MS);
    return trace_summary(trace);
}

static const struct direction_summary *delayed(const nanos_t *delays, size_t count)
{
    return trace_summary(trace_of_delays(delays, count, MS));
}

static void rfc2330_distribution_and_percentiles(void **state)
{
    (void)state;
    struct trace *trace = trace_of_delays(LIST(-2, 7, 7, 4, 18, -5), MS);
    const double sixths[] = {0, 1, 0, 1, 5, 6, 6};

    trace->config.wanted = (struct statistics_wanted){
        .percentiles = {0, 15, 25, 50, 100},
        .percentile_count = 5,
        .thresholds = {-8 * MS, -5 * MS, -5000100, -4999000, 7 * MS, 18 * MS, 239 * MS},
        .threshold_count = 7,
    };

    const struct figures *figures = &trace_summary(trace)->figures;
    for (size_t i = 0; i < LENGTH(sixths); i++)
        assert_close(figures->inverse[i].of_received, sixths[i] / 6);
    assert_int_equal(figures->percentiles[0].delay, NANOS_UNDEFINED);
    /* The RFC prints minus infinity, but F(-5) = 1/6 already reaches 15%. */
    assert_int_equal(figures->percentiles[1].delay, -5 * MS);
    assert_int_equal(figures->percentiles[2].delay, -2 * MS);
    assert_int_equal(figures->percentiles[3].delay, 4 * MS);
    assert_int_equal(figures->percentiles[4].delay, 18 * MS);
    assert_int_equal(figures->packets.negative, 2);
}

static void check_delay_examples(enum meter_kind kind, enum direction direction)
{
    struct trace *trace = trace_of_delays(LIST(100, 110, LOST, 90, 500), MS);

    trace->config.kind = kind;

    struct meter *meter = trace_play(trace, (struct playing){0});
    assert_int_equal(meter_quantile(meter, direction, 50, LOSSES_INFINITE), 110 * MS);
    assert_int_equal(meter_quantile(meter, direction, 50, LOSSES_LEFT_OUT), 100 * MS);
    assert_int_equal(meter_quantile(meter, direction, 81, LOSSES_INFINITE), NANOS_UNDEFINED);
    assert_null(meter_summary(meter, DIRECTION_REVERSE));
    meter_destroy(meter);

    trace = trace_of_delays(LIST(100, 110, LOST, 90), MS);
    trace->config.kind = kind;
    trace->config.wanted.thresholds[trace->config.wanted.threshold_count++] = 103 * MS;
    meter = trace_play(trace, (struct playing){0});

    const struct figures *figures = &meter_summary(meter, direction)->figures;
    assert_int_equal(figures->delay.median_with_losses.whole, 105 * MS);
    assert_int_equal(figures->delay.min, 90 * MS);
    assert_close(figures->inverse[0].with_losses, 0.5);
    meter_destroy(meter);
}

static void rfc7679_and_rfc2681_delay(void **state)
{
    (void)state;
    check_delay_examples(METER_ONE_WAY, DIRECTION_ONE_WAY);
    check_delay_examples(METER_ROUND_TRIP, DIRECTION_ROUND_TRIP);
}

static void rfc7680_loss_ratio(void **state)
{
    (void)state;
    assert_close(delayed(LIST(1, 1, LOST, 1, 1))->figures.packets.loss_ratio, 0.2);
}

static void check_reordering(const struct direction_summary *summary, uint64_t reordered,
                             uint64_t extent_max, double extent_sum)
{
    assert_int_equal(summary->figures.packets.lost, 0);
    assert_int_equal(summary->figures.reordering.reordered, reordered);
    assert_int_equal(summary->figures.reordering.extent_max, extent_max);
    assert_close(summary->figures.reordering.extent_mean, extent_sum / (double)reordered);
}

static void check_ipdv(const struct figures *figures, uint64_t pairs, nanos_t min_ms,
                       nanos_t max_ms, double absolute_sum_ms)
{
    assert_int_equal(figures->ipdv.pairs, pairs);
    assert_int_equal(figures->ipdv.min, min_ms * MS);
    assert_int_equal(figures->ipdv.max, max_ms * MS);
    assert_int_equal(figures->ipdv.range, (max_ms - min_ms) * MS);
    assert_close(figures->ipdv.mean_absolute, absolute_sum_ms * MS / (double)pairs);
}

static void rfc4737_tables(void **state)
{
    (void)state;
    const struct direction_summary *summary =
        delayed(LIST(68, 68, 68, 150, 68, 68, 68, 68, 68, 68));

    check_reordering(summary, 1, 4, 4);
    assert_close(summary->figures.reordering.ratio, 0.1);
    assert_int_equal(summary->figures.reordering.late_time_max, 62 * MS);
    check_ipdv(&summary->figures, 9, -82, 82, 164);

    summary = delayed(LIST(68, 68, 68, 68, 109, 90, 68, 68, 68, 68));
    check_reordering(summary, 2, 2, 1 + 2);
    assert_close(summary->figures.reordering.late_time_mean, 1.5 * MS);
    check_ipdv(&summary->figures, 9, -22, 41, 41 + 19 + 22);

    summary = delayed(LIST(68, 68, 68, 190, 172, 156, 68, 68, 68, 68, 68));
    check_reordering(summary, 3, 6, 4 + 5 + 6);
    assert_memory_equal(summary->extents, ((uint64_t[]){0, 0, 0, 1, 1, 1, 0}),
                        7 * sizeof(uint64_t));
    assert_int_equal(summary->figures.reordering.late_time_max, 68 * MS);
    assert_close(summary->figures.reordering.late_time_mean, (62.0 + 64 + 68) * MS / 3);
    check_ipdv(&summary->figures, 10, -88, 122, 122 + 18 + 16 + 88);

    check_reordering(arriving(16, LIST(1, 2, 3, 6, 7, 4, 5, 8, 9, 10, 12, 13, 11, 14, 15, 16)), 3,
                     3, 2 + 3 + 2);
    check_reordering(arriving(9, LIST(1, 2, 3, 7, 8, 9, 4, 5, 6)), 3, 5, 3 + 4 + 5);
}

static void rfc5481_figures(void **state)
{
    (void)state;
    const struct figures *figures = &delayed(LIST(20, 10, 20, 25, 20))->figures;

    check_ipdv(figures, 4, -10, 10, 30);
    assert_int_equal(figures->delay.pdv_max, 15 * MS);
    assert_int_equal(figures->percentiles[0].pdv, 10 * MS);

    figures = &delayed(LIST(100, 110, 120, 130, 140, 150, 140, 130, 120, 110, 100))->figures;
    check_ipdv(figures, 10, -10, 10, 100);
    assert_int_equal(figures->delay.pdv_max, 50 * MS);

    /* The RFC prints -10 for the sixth packet, but 100 - 120 is -20. */
    figures = &delayed(LIST(100, 110, 150, LOST, 120, 100, 110, 150, 130, 120, 100))->figures;
    check_ipdv(figures, 8, -20, 40, 170);
    assert_int_equal(figures->delay.pdv_max, 50 * MS);

    figures = &delayed(LIST(3, LOST, 5, LOST, 4, LOST, 3, LOST, 4, LOST))->figures;
    assert_int_equal(figures->ipdv.pairs, 0);
    assert_int_equal(figures->ipdv.range, NANOS_UNDEFINED);
    assert_int_equal(figures->delay.pdv_max, 2 * MS);

    figures = &delayed(LIST(3, 4, LOST, LOST, LOST, LOST, LOST, 5, 4, 3))->figures;
    check_ipdv(figures, 3, -1, 1, 3);
    assert_int_equal(figures->delay.pdv_max, 2 * MS);

    figures = &delayed(LIST(4, 4, 4, 4, 9, 9, 9, 9, 9))->figures;
    check_ipdv(figures, 8, 0, 5, 5);
    assert_int_equal(figures->percentiles[0].pdv, 5 * MS);

    figures = &delayed(LIST(3, 4, 3, 3, LOST, LOST, 8, 9, 8))->figures;
    check_ipdv(figures, 5, -1, 1, 4);
    assert_int_equal(figures->delay.pdv_max, 6 * MS);
}

static void check_duplication(const nanos_t *seqs, size_t count, double fraction, double rate)
{
    const struct figures *figures = &arriving(4, seqs, count)->figures;

    assert_close(figures->duplication.fraction, fraction);
    assert_close(figures->duplication.replicated_rate, rate);
    assert_int_equal(figures->reordering.reordered, 0);
}

static void rfc5560_cases(void **state)
{
    (void)state;
    check_duplication(LIST(1, 2, 3, 4), 0, 0);
    check_duplication(LIST(1, 1, 2, 2, 3, 3, 4, 4), 1, 1);
    check_duplication(LIST(1, 2, 3, 4, 1, 2, 3, 4), 1, 1);
    check_duplication(LIST(1, 2, 3, 4, 4, 3, 2, 1), 1, 1);
    check_duplication(LIST(1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4), 2, 1);
    check_duplication(LIST(1, 1, 1, 2, 3, 3, 3, 4), 1, 0.5);
}

static const struct direction_summary *losing(size_t sent, uint64_t delta, const nanos_t *seqs,
                                              size_t count)
{
    struct trace *trace = sending(sent);

    trace->config.wanted.loss_constraint = delta;
    for (size_t i = 0, next = 0; i < sent; i++) {
        if (next < count && (size_t)seqs[next] == i + 1)
            next++;
        else
            trace_arrive(trace, i, trace->sent[i].time - T0 + MS);
    }
    return trace_summary(trace);
}

static void rfc3357_patterns(void **state)
{
    (void)state;
    const struct direction_summary *summary = losing(10, 2, LIST(2, 5, 7, 9, 10));
    const struct loss_period periods[] = {
        {2, T0 + 20 * MS, 1}, {5, T0 + 80 * MS, 1}, {7, T0 + 120 * MS, 1}, {9, T0 + 160 * MS, 2}};

    assert_int_equal(summary->figures.loss.periods, 4);
    assert_int_equal(summary->period_count, 4);
    assert_memory_equal(summary->periods, periods, sizeof(periods));
    assert_int_equal(summary->figures.loss.distance_min, 2);
    assert_int_equal(summary->figures.loss.distance_max, 3);
    assert_close(summary->figures.loss.distance_mean, 7.0 / 3);
    assert_close(summary->figures.loss.noticeable_rate, 0.6);

    assert_int_equal(losing(500, 99, LIST(50, 125, 126, 127))->figures.loss.noticeable, 3);
    assert_int_equal(losing(500, 99, LIST(100, 175, 275, 290, 400))->figures.loss.noticeable, 2);
    assert_int_equal(losing(500, 99, LIST(100, 200, 300, 400, 500))->figures.loss.noticeable, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rfc2330_distribution_and_percentiles),
        cmocka_unit_test(rfc7679_and_rfc2681_delay),
        cmocka_unit_test(rfc7680_loss_ratio),
        cmocka_unit_test(rfc4737_tables),
        cmocka_unit_test(rfc5481_figures),
        cmocka_unit_test(rfc5560_cases),
        cmocka_unit_test(rfc3357_patterns),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "oracle.h"

#include <math.h>
#include <stdlib.h>

struct series {
    int64_t values[TRACE_CAPACITY];
    size_t count;
};

static struct series delays, ipdvs, extents, late_times, lengths, distances;

void oracle_arrive(struct oracle *oracle, size_t index, nanos_t time, nanos_t delay, bool in_time)
{
    struct true_packet *packet = &oracle->packets[index];

    if (packet->received || packet->late) {
        packet->duplicates += packet->received && in_time;
        return;
    }
    packet->late = !in_time;
    packet->received = in_time;
    packet->delay = delay;
    if (!in_time)
        return;
    for (size_t j = 0; j < oracle->arrival_count && !packet->extent; j++) {
        if (oracle->arrival_order[j] > index) {
            packet->extent = oracle->arrival_count - j;
            packet->late_time =
                time == NANOS_UNDEFINED || oracle->arrival_times[j] == NANOS_UNDEFINED
                    ? NANOS_UNDEFINED
                    : time - oracle->arrival_times[j];
        }
    }
    oracle->arrival_order[oracle->arrival_count] = index;
    oracle->arrival_times[oracle->arrival_count++] = time;
}

static void append(struct series *series, int64_t value)
{
    series->values[series->count++] = value;
}

static int compare(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

static int64_t least(const struct series *series, int64_t otherwise)
{
    return series->count ? series->values[0] : otherwise;
}

static int64_t most(const struct series *series, int64_t otherwise)
{
    return series->count ? series->values[series->count - 1] : otherwise;
}

static double share(double part, uint64_t whole)
{
    return whole ? part / (double)whole : NAN;
}

static double mean_absolute(const struct series *series)
{
    double sum = 0;

    for (size_t i = 0; i < series->count; i++)
        sum += fabs((double)series->values[i]);
    return share(sum, series->count);
}

static bool is_timed(const struct true_packet *packet)
{
    return packet->received && packet->delay != NANOS_UNDEFINED;
}

static void take_lost(const struct oracle *oracle, size_t index, uint64_t constraint,
                      struct figures *figures)
{
    size_t before = index;
    size_t end = index;

    while (before > 0 && oracle->packets[before - 1].received)
        before--;
    while (end < oracle->count && !oracle->packets[end].received)
        end++;

    size_t distance = before ? index - before + 1 : 0;
    figures->packets.lost++;
    figures->packets.late += oracle->packets[index].late;
    figures->loss.noticeable += distance && distance <= constraint;
    if (distance != 1)
        append(&lengths, (int64_t)(end - index));
    if (distance > 1)
        append(&distances, (int64_t)distance);
}

static void take_received(const struct oracle *oracle, size_t index, struct figures *figures)
{
    const struct true_packet *packet = &oracle->packets[index];

    figures->packets.received++;
    figures->duplication.duplicates += packet->duplicates;
    figures->duplication.replicated += packet->duplicates > 0;
    if (packet->extent) {
        append(&extents, (int64_t)packet->extent);
        if (packet->late_time != NANOS_UNDEFINED)
            append(&late_times, packet->late_time);
    }
    if (!is_timed(packet))
        return;
    append(&delays, packet->delay);
    figures->packets.negative += packet->delay < 0;
    if (index > 0 && is_timed(packet - 1))
        append(&ipdvs, packet->delay - packet[-1].delay);
}

/* The least delay at which the distribution function reaches (or passes) so many thousandths, when
 * the timed packets together weigh received / sent. */
static nanos_t reaching(uint64_t thousandths, uint64_t received, uint64_t sent, bool passing)
{
    for (size_t i = 0; i < delays.count; i++)
        if ((i + 1) * received * 1000 >= thousandths * sent * delays.count + passing)
            return delays.values[i];
    return NANOS_UNDEFINED;
}

static struct fine_nanos median(uint64_t received, uint64_t sent)
{
    nanos_t lower = reaching(500, received, sent, false);
    nanos_t upper = reaching(500, received, sent, true);

    if (upper == NANOS_UNDEFINED)
        return (struct fine_nanos){NANOS_UNDEFINED, 0};
    return (struct fine_nanos){(lower + upper) >> 1, (double)((lower + upper) & 1) / 2};
}

static struct delay_figures delay_figures(uint64_t received, uint64_t sent)
{
    struct delay_figures figures = {
        .min = least(&delays, NANOS_UNDEFINED),
        .max = most(&delays, NANOS_UNDEFINED),
        .mean = {NANOS_UNDEFINED, 0},
        .median = median(1, 1),
        .median_with_losses = median(received, sent),
        .stddev = NAN,
        .pdv_max = NANOS_UNDEFINED,
        .resolution = 1,
    };
    int64_t count = (int64_t)delays.count;
    int64_t sum = 0;
    long double squares = 0;

    if (count == 0)
        return figures;
    for (int64_t i = 0; i < count; i++)
        sum += delays.values[i] - figures.min;
    for (int64_t i = 0; i < count; i++)
        squares +=
            powl((long double)(delays.values[i] - figures.min) - (long double)sum / count, 2);
    figures.mean =
        (struct fine_nanos){figures.min + sum / count, (double)(sum % count) / (double)count};
    figures.stddev = (double)sqrtl(squares / count);
    figures.pdv_max = figures.max - figures.min;
    return figures;
}

static void fill_wanted(const struct statistics_wanted *wanted, struct figures *figures)
{
    const struct packet_counts *packets = &figures->packets;

    for (unsigned i = 0; i < wanted->percentile_count; i++) {
        uint64_t thousandths = (uint64_t)lround(wanted->percentiles[i] * 10);
        nanos_t delay = reaching(thousandths, 1, 1, false);

        figures->percentiles[i] = (struct percentile_figures){
            delay, reaching(thousandths, packets->received, packets->sent, false),
            delays.count ? delay - delays.values[0] : NANOS_UNDEFINED};
    }
    for (unsigned i = 0; i < wanted->threshold_count; i++) {
        double count = 0;

        for (size_t j = 0; j < delays.count; j++)
            count += delays.values[j] <= wanted->thresholds[i];
        figures->inverse[i].of_received = share(count, delays.count);
        figures->inverse[i].with_losses =
            share(packets->received ? share(count, delays.count) * (double)packets->received : 0,
                  packets->sent);
    }
}

static void fill_patterns(struct figures *figures)
{
    uint64_t received = figures->packets.received;

    figures->ipdv = (struct ipdv_figures){
        ipdvs.count, least(&ipdvs, NANOS_UNDEFINED), most(&ipdvs, NANOS_UNDEFINED),
        ipdvs.count ? most(&ipdvs, 0) - least(&ipdvs, 0) : NANOS_UNDEFINED, mean_absolute(&ipdvs)};
    figures->loss = (struct loss_figures){
        .periods = lengths.count,
        .length_min = (uint64_t)least(&lengths, -1),
        .length_max = (uint64_t)most(&lengths, -1),
        .length_mean = mean_absolute(&lengths),
        .distance_min = (uint64_t)least(&distances, -1),
        .distance_max = (uint64_t)most(&distances, -1),
        .distance_mean = mean_absolute(&distances),
        .noticeable = figures->loss.noticeable,
        .noticeable_rate = share((double)figures->loss.noticeable, figures->packets.lost),
    };
    figures->reordering = (struct reordering_figures){extents.count,
                                                      share((double)extents.count, received),
                                                      (uint64_t)most(&extents, -1),
                                                      mean_absolute(&extents),
                                                      most(&late_times, NANOS_UNDEFINED),
                                                      mean_absolute(&late_times)};
    figures->duplication.fraction = share((double)figures->duplication.duplicates, received);
    figures->duplication.replicated_rate = share((double)figures->duplication.replicated, received);
}

struct figures oracle_figures(const struct oracle *oracle, const struct statistics_wanted *wanted,
                              nanos_t from, nanos_t to)
{
    struct series *all[] = {&delays, &ipdvs, &extents, &late_times, &lengths, &distances};
    struct figures figures = {0};
    struct packet_counts *packets = &figures.packets;

    for (size_t i = 0; i < LENGTH(all); i++)
        all[i]->count = 0;
    for (size_t i = 0; i < oracle->count; i++) {
        if (oracle->packets[i].sent < from || oracle->packets[i].sent >= to)
            continue;
        packets->sent++;
        if (oracle->packets[i].received)
            take_received(oracle, i, &figures);
        else
            take_lost(oracle, i, wanted->loss_constraint, &figures);
    }
    for (size_t i = 0; i < LENGTH(all); i++)
        qsort(all[i]->values, all[i]->count, sizeof(int64_t), compare);
    packets->timed = delays.count;
    packets->untimed = packets->received - delays.count;
    packets->loss_ratio = packets->loss_ratio_at_most = share((double)packets->lost, packets->sent);
    figures.delay = delay_figures(packets->received, packets->sent);
    fill_wanted(wanted, &figures);
    fill_patterns(&figures);
    return figures;
}

#define SAME(field) assert_int_equal(a->field, b->field)
#define CLOSE(field) assert_close(a->field, b->field)

void assert_same_delays(const struct figures *a, const struct figures *b)
{
    SAME(packets.timed);
    SAME(packets.negative);
    SAME(delay.min);
    SAME(delay.max);
    SAME(delay.mean.whole);
    CLOSE(delay.mean.fraction);
    SAME(delay.median.whole);
    CLOSE(delay.median.fraction);
    CLOSE(delay.stddev);
    SAME(delay.pdv_max);
    SAME(delay.resolution);
    for (unsigned i = 0; i < METER_MAX_PERCENTILES; i++) {
        SAME(percentiles[i].delay);
        SAME(percentiles[i].pdv);
    }
    for (unsigned i = 0; i < METER_MAX_THRESHOLDS; i++)
        CLOSE(inverse[i].of_received);
    SAME(ipdv.pairs);
    SAME(ipdv.min);
    SAME(ipdv.max);
    SAME(ipdv.range);
    CLOSE(ipdv.mean_absolute);
}

static void assert_same_losses(const struct figures *a, const struct figures *b)
{
    SAME(packets.sent);
    SAME(packets.received);
    SAME(packets.lost);
    SAME(packets.late);
    SAME(packets.untimed);
    SAME(packets.undecided);
    SAME(packets.unattributed);
    CLOSE(packets.loss_ratio);
    CLOSE(packets.loss_ratio_at_most);
    SAME(delay.median_with_losses.whole);
    CLOSE(delay.median_with_losses.fraction);
    for (unsigned i = 0; i < METER_MAX_PERCENTILES; i++)
        SAME(percentiles[i].with_losses);
    for (unsigned i = 0; i < METER_MAX_THRESHOLDS; i++)
        CLOSE(inverse[i].with_losses);
    SAME(loss.periods);
    SAME(loss.length_min);
    SAME(loss.length_max);
    CLOSE(loss.length_mean);
    SAME(loss.distance_min);
    SAME(loss.distance_max);
    CLOSE(loss.distance_mean);
    SAME(loss.noticeable);
    CLOSE(loss.noticeable_rate);
}

void assert_same_figures(const struct figures *a, const struct figures *b)
{
    assert_same_delays(a, b);
    assert_same_losses(a, b);
    SAME(reordering.reordered);
    CLOSE(reordering.ratio);
    SAME(reordering.extent_max);
    CLOSE(reordering.extent_mean);
    SAME(reordering.late_time_max);
    CLOSE(reordering.late_time_mean);
    SAME(duplication.duplicates);
    SAME(duplication.replicated);
    CLOSE(duplication.fraction);
    CLOSE(duplication.replicated_rate);
}

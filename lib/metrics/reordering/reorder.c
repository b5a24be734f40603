#include "metrics/reordering/reorder.h"

struct gap {
    struct seq_range range;
    struct ipdv_neighbours ipdv;
    /* The discontinuity (RFC 4737 4.2.3): the first to arrive of the packets above the gap. */
    uint64_t overtaken_index;
    nanos_t overtaken_at;
};

void reorder_init(struct reorder *order, struct sample *sample, bool counts_reordering)
{
    *order = (struct reorder){
        .last_delay = NANOS_UNDEFINED,
        .sample = sample,
        .counts_reordering = counts_reordering,
    };
    ranges_init(&order->gaps, sizeof(struct gap), sample->out_of_memory);
}

void reorder_free(struct reorder *order)
{
    ranges_free(&order->gaps);
}

void reorder_open_gap(struct reorder *order, const struct reorder_packets *packets)
{
    struct gap *gap = ranges_push(&order->gaps);

    if (!gap)
        return;
    *gap = (struct gap){
        .range = {order->next_expected, packets->seq - order->next_expected},
        .ipdv = {order->last_delay, packets->delay, packets->interval},
        .overtaken_index = order->arrivals,
        .overtaken_at = packets->arrived,
    };
    order->next_expected = packets->seq;
    order->last_delay = NANOS_UNDEFINED;
}

void reorder_follow_offsets(struct reorder *order, uint32_t number,
                            const struct delay_offsets *delays, size_t count)
{
    struct sample *sample = order->sample;
    struct interval *interval = sample_interval(sample, number);

    if (count == 0)
        return;

    __int128 sum_before = interval->delays->moments.sum;

    if (!offsets_count(delays, count, sample->systematic_error, &interval->counts,
                       interval->delays))
        *sample->out_of_memory = true;
    if (!delay_batches_take(&sample->delay_batches, interval->delays->moments.sum - sum_before,
                            count))
        for (size_t i = 0; i < count; i++)
            delay_batches_add(&sample->delay_batches,
                              delays->base + delays->offsets[i] - sample->systematic_error, 1);
    order->next_expected += count;
    order->arrivals += count;
    order->last_delay = delays->base + delays->offsets[count - 1];
}

/* A packet has arrived inside the gap `was`, and is now a neighbour of the parts that remain.
 * `rest` is the first of those parts, or NULL. */
static void set_neighbours(struct reorder *order, const struct reorder_packets *packet,
                           const struct seq_range *was, struct gap *rest)
{
    if (rest && packet->seq > was->seq) {
        rest->ipdv.delay_after = packet->delay;
        rest->ipdv.interval_after = packet->interval;
        rest = ranges_next(&order->gaps, rest);
    }
    if (rest && packet->seq + 1 < range_end(was))
        rest->ipdv.delay_before = packet->delay;
}

/* late_time may be undefined. */
static void count_reordered(struct sample *sample, uint32_t number, uint64_t extent,
                            nanos_t late_time)
{
    struct counts *counts = sample_counts(sample, number);

    min_max_add(&counts->extent, (int64_t)extent, 1);
    if (late_time != NANOS_UNDEFINED) {
        min_max_add(&counts->late_time, late_time, 1);
        counts->late_time_sum += (double)late_time;
    }
    sample->summary.extents[(extent < SUMMARY_EXTENT_BINS ? extent : SUMMARY_EXTENT_BINS) - 1]++;
}

bool reorder_fill_gap(struct reorder *order, const struct reorder_packets *packet)
{
    struct gap *found = ranges_find(&order->gaps, packet->seq);

    if (!found)
        return false;

    const struct gap gap = *found;
    set_neighbours(order, packet, &gap.range, ranges_cut(&order->gaps, found, packet->seq));
    if (packet->seq == gap.range.seq)
        ipdv_add_pair(order->sample, packet->interval, gap.ipdv.delay_before, packet->delay);
    if (packet->seq + 1 == range_end(&gap.range))
        ipdv_add_pair(order->sample, gap.ipdv.interval_after, packet->delay, gap.ipdv.delay_after);
    if (order->counts_reordering)
        count_reordered(order->sample, packet->interval, order->arrivals - gap.overtaken_index,
                        span_between(gap.overtaken_at, packet->arrived));
    order->arrivals++;
    return true;
}

struct reordering_figures reorder_figures(const struct counts *counts)
{
    return (struct reordering_figures){
        .reordered = counts->extent.count,
        .ratio = ratio_of(counts->extent.count, counts_received(counts)),
        .extent_max = min_max_as_count(&counts->extent, counts->extent.max),
        .extent_mean = min_max_mean(&counts->extent),
        .late_time_max = min_max_as_time(&counts->late_time, counts->late_time.max),
        .late_time_mean =
            counts->late_time.count ? counts->late_time_sum / (double)counts->late_time.count : NAN,
    };
}

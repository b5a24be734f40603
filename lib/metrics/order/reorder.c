#include "metrics/order/reorder.h"

struct gap {
    struct seq_range range;
    nanos_t delay_before; /* of the packets on either side */
    nanos_t delay_after;
    uint32_t interval_after;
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
        .delay_before = order->last_delay,
        .delay_after = packets->delay,
        .interval_after = packets->interval,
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
    if (!offsets_count(delays, count, sample->systematic_error, &interval->counts,
                       interval->delays))
        *sample->out_of_memory = true;
    order->next_expected += count;
    order->arrivals += count;
    order->last_delay = delays->base + delays->offsets[count - 1];
}

/* rest is the first part of what remains of the gap that was. */
static void become_neighbour(struct reorder *order, const struct reorder_packets *packet,
                             const struct seq_range *was, struct gap *rest)
{
    if (rest && packet->seq > was->seq) {
        rest->delay_after = packet->delay;
        rest->interval_after = packet->interval;
        rest = ranges_next(&order->gaps, rest);
    }
    if (rest && packet->seq + 1 < range_end(was))
        rest->delay_before = packet->delay;
}

bool reorder_fill_gap(struct reorder *order, const struct reorder_packets *packet)
{
    struct gap *found = ranges_find(&order->gaps, packet->seq);

    if (!found)
        return false;

    const struct gap gap = *found;
    become_neighbour(order, packet, &gap.range, ranges_cut(&order->gaps, found, packet->seq));
    if (packet->seq == gap.range.seq)
        reorder_add_pair(order, packet->interval, gap.delay_before, packet->delay);
    if (packet->seq + 1 == range_end(&gap.range))
        reorder_add_pair(order, gap.interval_after, packet->delay, gap.delay_after);
    if (order->counts_reordering)
        sample_reordered(order->sample, packet->interval, order->arrivals - gap.overtaken_index,
                         span_between(gap.overtaken_at, packet->arrived));
    order->arrivals++;
    return true;
}

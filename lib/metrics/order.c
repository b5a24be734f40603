#include "metrics/order.h"

struct gap {
    struct run run;
    nanos_t delay_before; /* of the packets on either side */
    nanos_t delay_after;
    uint32_t interval_after;
    /* The discontinuity (RFC 4737 4.2.3): the first to arrive of the packets above the gap. */
    uint64_t overtaken_index;
    nanos_t overtaken_at;
};

void order_init(struct order *order, struct sample *sample, bool counts_reordering)
{
    *order = (struct order){
        .last_delay = NANOS_UNDEFINED,
        .sample = sample,
        .counts_reordering = counts_reordering,
    };
    runs_init(&order->gaps, sizeof(struct gap), sample->out_of_memory);
}

void order_free(struct order *order)
{
    runs_free(&order->gaps);
}

void order_open_gap(struct order *order, const struct order_packets *packets)
{
    struct gap *gap = runs_push(&order->gaps);

    if (!gap)
        return;
    *gap = (struct gap){
        .run = {order->next_expected, packets->seq - order->next_expected},
        .delay_before = order->last_delay,
        .delay_after = packets->delay,
        .interval_after = packets->interval,
        .overtaken_index = order->arrivals,
        .overtaken_at = packets->arrived,
    };
    order->next_expected = packets->seq;
    order->last_delay = NANOS_UNDEFINED;
}

void order_follow_closely(struct order *order, uint32_t number, const struct close_delays *delays,
                          size_t count)
{
    struct sample *sample = order->sample;
    struct interval *interval = sample_interval(sample, number);

    if (count == 0)
        return;
    if (!close_count(delays, count, sample->systematic_error, &interval->tally, interval->delays))
        *sample->out_of_memory = true;
    order->next_expected += count;
    order->arrivals += count;
    order->last_delay = delays->base + delays->offsets[count - 1];
}

/* rest is the first part of what remains of the gap that was. */
static void become_neighbour(struct order *order, const struct order_packets *packet,
                             const struct run *was, struct gap *rest)
{
    if (rest && packet->seq > was->seq) {
        rest->delay_after = packet->delay;
        rest->interval_after = packet->interval;
        rest = runs_next(&order->gaps, rest);
    }
    if (rest && packet->seq + 1 < run_end(was))
        rest->delay_before = packet->delay;
}

bool order_fill_gap(struct order *order, const struct order_packets *packet)
{
    struct gap *found = runs_find(&order->gaps, packet->seq);

    if (!found)
        return false;

    const struct gap gap = *found;
    become_neighbour(order, packet, &gap.run, runs_cut(&order->gaps, found, packet->seq));
    if (packet->seq == gap.run.seq)
        order_add_pair(order, packet->interval, gap.delay_before, packet->delay);
    if (packet->seq + 1 == run_end(&gap.run))
        order_add_pair(order, gap.interval_after, packet->delay, gap.delay_after);
    if (order->counts_reordering)
        sample_reordered(order->sample, packet->interval, order->arrivals - gap.overtaken_index,
                         span_between(gap.overtaken_at, packet->arrived));
    order->arrivals++;
    return true;
}

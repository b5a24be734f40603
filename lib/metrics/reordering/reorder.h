/* Packet reordering (RFC 4737). It follows the order in which numbered packets arrive, and
 * remembers only the gaps. It also gives variation/ipdv.h each pair of neighbours. */
#pragma once

#include "metrics/delay/offsets.h"
#include "metrics/seq/ranges.h"
#include "metrics/variation/ipdv.h"

/* Consecutive packets of one interval that arrived together. */
struct reorder_packets {
    uint64_t seq;
    uint64_t count;
    nanos_t delay;   /* undefined keeps them out of IPDV */
    nanos_t arrived; /* undefined keeps them out of late times */
    uint32_t interval;
};

struct reorder {
    uint64_t next_expected; /* NextExp of RFC 4737 3.3 */
    uint64_t arrivals;
    nanos_t last_delay; /* of packet next_expected - 1 */
    struct sample *sample;
    bool counts_reordering;
    struct ranges gaps;
};

void reorder_init(struct reorder *order, struct sample *sample, bool counts_reordering);
void reorder_free(struct reorder *order);

/* Moves next_expected up to these packets. */
void reorder_open_gap(struct reorder *order, const struct reorder_packets *packets);

/* For one packet below next_expected. False, and nothing changes, if it has arrived before. */
bool reorder_fill_gap(struct reorder *order, const struct reorder_packets *packet);

struct reordering_figures reorder_figures(const struct counts *counts);

/* For packets that start at next_expected: the fast path of reorder_arrive(). */
static inline void reorder_follow(struct reorder *order, uint32_t interval, nanos_t delay,
                                  uint64_t count)
{
    ipdv_add_burst(order->sample, interval, order->last_delay, delay, count);
    order->next_expected += count;
    order->arrivals += count;
    order->last_delay = delay;
}

/* Whether packets from seq on can be given to reorder_follow_offsets(), with last_delay as base. */
static inline bool reorder_can_follow_offsets(struct reorder *order, uint64_t seq, uint32_t number)
{
    if (seq != order->next_expected || !offsets_base_fits(order->last_delay) ||
        !offsets_base_fits(order->sample->systematic_error))
        return false;

    const struct interval *interval = sample_interval(order->sample, number);
    return interval->delays && interval->counts.ipdv.count;
}

/* The vector fast path, for `count` packets, of reorder_follow() and sample_receive(). */
void reorder_follow_offsets(struct reorder *order, uint32_t number,
                            const struct delay_offsets *delays, size_t count);

/* For packets from next_expected on. */
static inline void reorder_advance(struct reorder *order, const struct reorder_packets *packets)
{
    if (packets->seq != order->next_expected)
        reorder_open_gap(order, packets);
    reorder_follow(order, packets->interval, packets->delay, packets->count);
}

/* The general entry, for packets that are no duplicates; one at a time if below next_expected. */
static inline void reorder_arrive(struct reorder *order, const struct reorder_packets *packets)
{
    if (packets->seq >= order->next_expected)
        reorder_advance(order, packets);
    else
        reorder_fill_gap(order, packets);
}

/* Frees memory: no packet below seq will arrive. */
static inline void reorder_drop_below(struct reorder *order, uint64_t seq)
{
    ranges_drop_below(&order->gaps, seq);
}

/* Follows the order in which numbered packets arrive, for reordering (RFC 4737) and for IPDV
 * between neighbours in the order of sending (RFC 5481). It remembers only the gaps. */
#pragma once

#include "metrics/close.h"
#include "metrics/runs.h"
#include "metrics/sample.h"

/* Consecutive packets of one interval that arrived together. */
struct order_packets {
    uint64_t seq;
    uint64_t count;
    nanos_t delay;   /* undefined keeps them out of IPDV */
    nanos_t arrived; /* undefined keeps them out of late times */
    uint32_t interval;
};

struct order {
    uint64_t next_expected; /* NextExp of RFC 4737 3.3 */
    uint64_t arrivals;
    nanos_t last_delay; /* of packet next_expected - 1 */
    struct sample *sample;
    bool counts_reordering;
    struct runs gaps;
};

void order_init(struct order *order, struct sample *sample, bool counts_reordering);
void order_free(struct order *order);

/* Moves next_expected up to these packets. */
void order_open_gap(struct order *order, const struct order_packets *packets);

/* For one packet below next_expected. False, and nothing changes, if it has arrived before. */
bool order_fill_gap(struct order *order, const struct order_packets *packet);

static inline void order_add_pair(struct order *order, uint32_t interval, nanos_t first,
                                  nanos_t second)
{
    if (first != NANOS_UNDEFINED && second != NANOS_UNDEFINED)
        spread_add(&sample_tally(order->sample, interval)->ipdv, second - first, 1);
}

/* For packets that start at next_expected. */
static inline void order_follow(struct order *order, uint32_t interval, nanos_t delay,
                                uint64_t count)
{
    order_add_pair(order, interval, order->last_delay, delay);
    if (count > 1 && delay != NANOS_UNDEFINED)
        spread_add(&sample_tally(order->sample, interval)->ipdv, 0, count - 1);
    order->next_expected += count;
    order->arrivals += count;
    order->last_delay = delay;
}

/* Whether packets from seq on can be given to order_follow_closely(), with last_delay as base. */
static inline bool order_can_follow_closely(struct order *order, uint64_t seq, uint32_t number)
{
    if (seq != order->next_expected || !close_base_fits(order->last_delay) ||
        !close_base_fits(order->sample->systematic_error))
        return false;

    const struct interval *interval = sample_interval(order->sample, number);
    return interval->delays && interval->tally.ipdv.count;
}

/* Does the work of order_follow() and of sample_receive() for `count` packets. */
void order_follow_closely(struct order *order, uint32_t number, const struct close_delays *delays,
                          size_t count);

/* For packets from next_expected on. */
static inline void order_advance(struct order *order, const struct order_packets *packets)
{
    if (packets->seq != order->next_expected)
        order_open_gap(order, packets);
    order_follow(order, packets->interval, packets->delay, packets->count);
}

/* For first copies; one at a time if they are below next_expected. */
static inline void order_arrive(struct order *order, const struct order_packets *packets)
{
    if (packets->seq >= order->next_expected)
        order_advance(order, packets);
    else
        order_fill_gap(order, packets);
}

/* Frees memory: no packet below seq will arrive. */
static inline void order_drop_below(struct order *order, uint64_t seq)
{
    runs_drop_below(&order->gaps, seq);
}

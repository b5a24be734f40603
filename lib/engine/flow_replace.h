/* Replaces a running flow with another, without a pause. The flows that follow one another in this
 * way form a chain.
 *
 * A successor has the same addresses, ports and index as its predecessor, and continues its
 * sequence numbers. So workers go on matching frames to the first flow of the chain, and the stats
 * lcore finds each packet's flow from its sequence number: none is lost or counted twice. */
#pragma once

#include "engine/stats/stats.h"

struct flow_replace {
    /* By flow index. If next[i] is set, it takes over at its t0 from flows[i], the newest of that
     * chain. */
    struct flow *flows[SETTINGS_MAX_STREAMS];
    struct flow *next[SETTINGS_MAX_STREAMS];
    bool reset_stall; /* forget the longest stall so far */
};

/* For the sending worker, once flow has sent its last packet. Returns the successor if that has
 * anything to send. */
struct flow *flow_replace_hand_over(struct flow *flow);

static inline struct flow *flow_successor(const struct flow *flow)
{
    return atomic_load_explicit(&flow->successor, memory_order_acquire);
}

/* Whether all its packets have had their Tmax. The control lcore then owns its flow_stats, and also
 * the flow itself unless that is the first of its chain. */
static inline bool flow_is_retired(const struct flow *flow)
{
    return atomic_load_explicit(&flow->retired, memory_order_acquire);
}

/* For the stats lcore: the flow of a chain that a record belongs to. */
struct flow *flow_replace_find(struct flow *oldest, const struct record_head *head);

/* For the stats lcore: advances the chain's replaced flows, retires those that it can, and returns
 * the newest flow. Clears *done if a replaced flow has packets in flight. */
struct flow *flow_replace_advance(struct flow_chain *chain, nanos_t now, bool *done);

/* For the stats lcore: the newest flow's progress, plus the counts of the chain's earlier flows. */
struct meter_progress flow_replace_progress(const struct flow_chain *chain);

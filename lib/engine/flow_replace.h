/* Replaces a running flow with another, without a pause.
 *
 * The successor has the same addresses, ports and index, and numbers its packets on from the last
 * of its predecessor. So workers go on matching frames to the first flow of the line, and the stats
 * lcore tells by the number whose packet it has: none can be lost or counted twice in between. */
#pragma once

#include "engine/stats/stats.h"

struct flow_replace {
    /* By index. Where next is set, it takes over from flow, the newest of its line, at its t0. */
    struct flow *flows[SETTINGS_MAX_STREAMS];
    struct flow *next[SETTINGS_MAX_STREAMS];
    bool afresh; /* forget the longest stall so far */
};

/* For the sending worker, once flow has sent its last packet. Returns the successor if that has
 * anything to send. */
struct flow *flow_replace_hand_over(struct flow *flow);

static inline struct flow *flow_successor(const struct flow *flow)
{
    return atomic_load_explicit(&flow->successor, memory_order_acquire);
}

/* Whether all its packets have had their Tmax. Its tally is then the control lcore's, and so is the
 * flow unless it is the first of its line. */
static inline bool flow_is_retired(const struct flow *flow)
{
    return atomic_load_explicit(&flow->retired, memory_order_acquire);
}

/* The rest are for the stats lcore. */

struct flow *flow_replace_find(struct flow *oldest, const struct record_head *head);

/* Advances the flows of a line that have a successor, retires those that it can, and returns the
 * newest. *done is cleared while any of them has packets in flight. */
struct flow *flow_replace_advance(struct flow_chain *line, nanos_t now, bool *done);

/* Adds the counts of the line's earlier flows to those of its newest. */
struct meter_progress flow_replace_progress(const struct flow_chain *line);

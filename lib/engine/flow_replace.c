#include "engine/flow_replace.h"

struct flow *flow_replace_hand_over(struct flow *flow)
{
    struct flow *next = flow->sender.next;

    if (!next) {
        atomic_store_explicit(&flow->sender.finished, true, memory_order_release);
        return NULL;
    }
    if (next->ops.take_over)
        next->ops.take_over(next);
    next->sender.stamp_log = flow->sender.stamp_log;
    next->sender.seq = flow->sender.seq;
    next->sender.left = flow->sender.left;
    next->flow_stats->first_seq = next->flow_stats->next_seq =
        flow->flow_stats->first_seq + flow->sender.sent;

    bool sends = next->sender.left > 0 && next->sender.schedule.next < next->sender.end;
    atomic_store_explicit(&next->sender.finished, !sends, memory_order_relaxed);
    /* Pairs with flow_successor(), before any record of next exists. From here on, flow may be
     * retired and freed. */
    atomic_store_explicit(&flow->successor, next, memory_order_release);
    return sends ? next : NULL;
}

static struct flow *newest_of(struct flow *flow)
{
    for (struct flow *next; (next = flow_successor(flow));)
        flow = next;
    return flow;
}

struct flow *flow_replace_find(struct flow *oldest, const struct record_head *head)
{
    struct flow *newest = newest_of(oldest), *flow = oldest;
    uint64_t near = newest->flow_stats->next_seq;
    int64_t seq = (int64_t)near + (int32_t)(head->seq - (uint32_t)near);

    if (head->kind == RECORD_ICMP_ERROR)
        return newest;
    while (flow != newest && seq >= (int64_t)flow_successor(flow)->flow_stats->first_seq)
        flow = flow_successor(flow);
    return flow;
}

struct flow *flow_replace_advance(struct flow_chain *chain, nanos_t now, bool *done)
{
    struct flow *flow = chain->oldest;

    for (struct flow *next; (next = flow_successor(flow)); flow = next) {
        struct flow_stats *stats = flow->flow_stats;

        stats->superseded = true;

        nanos_t reached = flow_stats_advance(stats, now);
        bool accounted = flow_stats_is_done(stats, reached);

        *done &= accounted;
        /* Even with none pending, a duplicate that comes within Tmax is still this flow's. */
        if (!accounted || flow != chain->oldest ||
            (stats->send_error.packets && reached <= stats->send_error.last + stats->tmax))
            continue;
        progress_add_counts(&chain->retired, meter_progress(stats->meter));
        chain->oldest = next;
        flow->retired_at = reached;
        atomic_store_explicit(&flow->retired, true, memory_order_release);
    }
    return flow;
}

struct meter_progress flow_replace_progress(const struct flow_chain *chain)
{
    const struct flow *newest = newest_of(chain->oldest);
    struct meter_progress sum = meter_progress(newest->flow_stats->meter);

    progress_add_counts(&sum, chain->retired);
    for (const struct flow *flow = chain->oldest; flow != newest; flow = flow_successor(flow))
        progress_add_counts(&sum, meter_progress(flow->flow_stats->meter));
    return sum;
}

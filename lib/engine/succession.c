#include "engine/succession.h"

#include "engine/exchange.h"
#include "engine/notes.h"

struct flow *succession_hand_over(struct flow *flow)
{
    struct flow *next = flow->sender.next;

    if (!next) {
        atomic_store_explicit(&flow->sender.finished, true, memory_order_release);
        return NULL;
    }
    if (next->exchange)
        next->exchange->flow = next;
    next->sender.seq = flow->sender.seq;
    next->sender.left = flow->sender.left;
    next->tally->first_seq = next->tally->next_seq = flow->tally->first_seq + flow->sender.sent;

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

struct flow *succession_find(struct flow *oldest, const struct record_head *head)
{
    struct flow *newest = newest_of(oldest), *flow = oldest;
    uint64_t near = newest->tally->next_seq;
    int64_t seq = (int64_t)near + (int32_t)(head->seq - (uint32_t)near);

    if (head->kind == RECORD_ICMP_ERROR)
        return newest;
    while (flow != newest && seq >= (int64_t)flow_successor(flow)->tally->first_seq)
        flow = flow_successor(flow);
    return flow;
}

struct flow *succession_advance(struct lineage *line, nanos_t now, bool *done)
{
    struct flow *flow = line->oldest;

    for (struct flow *next; (next = flow_successor(flow)); flow = next) {
        struct tally *tally = flow->tally;

        if (tally->notes)
            tally->notes->closing.superseded = true;

        nanos_t reached = tally_advance(tally, now);
        bool settled = tally_is_done(tally, reached);

        *done &= settled;
        /* Even with none pending, a duplicate that comes within Tmax is still this flow's. */
        if (!settled || flow != line->oldest ||
            (tally->adherence.packets && reached <= tally->adherence.last + tally->tmax))
            continue;
        progress_add_counts(&line->retired, meter_progress(tally->meter));
        line->oldest = next;
        flow->retired_at = reached;
        atomic_store_explicit(&flow->retired, true, memory_order_release);
    }
    return flow;
}

struct meter_progress succession_progress(const struct lineage *line)
{
    const struct flow *newest = newest_of(line->oldest);
    struct meter_progress sum = meter_progress(newest->tally->meter);

    progress_add_counts(&sum, line->retired);
    for (const struct flow *flow = line->oldest; flow != newest; flow = flow_successor(flow))
        progress_add_counts(&sum, meter_progress(flow->tally->meter));
    return sum;
}

/* The queries after a flow's last test packet, and what their replies settle. */
#include "engine/stats/flow_stats.h"
#include "engine/twamp/tlv_stats.h"
#include "metrics/summary.h"

#define MOST_QUERIES 10
#define QUERY_GAP (20 * MILLISECOND)
#define LAST_QUERY_WAIT (500 * MILLISECOND)

/* The counts need two answers, which show whether the reflector counts the queries too. */
static unsigned answers_needed(const struct tlv_stats *notes)
{
    return notes->tlvs & TLV_BIT(TLV_DIRECT_MEASUREMENT) ? 2 : 1;
}

void final_query_receive(struct tlv_stats *notes, unsigned query, const union record_unit *units)
{
    struct final_query *final_query = &notes->final_query;
    struct reply_tlvs said = record_tlvs(units);

    if (final_query->answers == answers_needed(notes) ||
        (final_query->answers > 0 && query <= final_query->last_query))
        return;
    if (!(said.answered & TLV_BIT(TLV_DIRECT_MEASUREMENT)))
        notes->counts_other_packets = true;
    if (final_query->answers == 0)
        final_query->first_query = query;
    final_query->last_query = query;
    final_query->readings[final_query->answers++] = tlv_stats_reading(notes, units);
}

/* How many test packets reached the reflector after the one in `last`, or -1 if that is unknown. */
static int64_t unanswered_requests(const struct final_query *final_query,
                                   const struct tlv_reading *last, uint64_t sent)
{
    const struct tlv_reading *first = &final_query->readings[0];
    const struct tlv_reading *second = &final_query->readings[1];
    int64_t numbered = (uint32_t)(first->number - last->number);
    int64_t counted = (uint32_t)(first->received - last->received);
    int64_t most_queries = final_query->first_query + 1;

    if (second->received == first->received)
        return numbered - counted >= 1 && numbered - counted <= most_queries &&
                       (uint64_t)counted <= sent
                   ? counted
                   : -1;
    if (second->received - first->received != second->number - first->number ||
        numbered != counted || (uint64_t)counted > sent + 1)
        return -1;
    /* The queries are in the count, and an unanswered one may or may not have arrived. */
    return most_queries == 1 || counted == 1 ? counted - 1 : -1;
}

static void settle(struct flow_stats *flow_stats)
{
    struct tlv_stats *notes = flow_stats->notes;
    const struct tlv_reading *first = &notes->final_query.readings[0];
    struct tlv_reading last =
        notes->has_reading ? notes->reading : (struct tlv_reading){UINT32_MAX, 0, 0};

    if (notes->final_query.answers < 2 || notes->counts_other_packets ||
        meter_reflector(flow_stats->meter).split == SPLIT_INCONSISTENT)
        return;

    int64_t requests =
        unanswered_requests(&notes->final_query, &last, flow_stats->send_error.packets);
    if (requests < 0)
        return;

    uint32_t queries = first->received - last.received - (uint32_t)requests;
    notes->reading = (struct tlv_reading){last.number + (uint32_t)requests,
                                          first->received - queries, first->replied - queries};
    notes->has_reading = notes->settled = true;
    meter_reflector_ended(flow_stats->meter, notes->reading.number + 1);
}

/* A query must not overtake a test packet, or a copy of one. */
static bool is_quiet(struct flow_stats *flow_stats, const struct meter_progress *progress)
{
    struct tlv_stats *notes = flow_stats->notes;

    if (notes->now > flow_stats->send_error.last + flow_stats->tmax)
        return true;
    if (progress->pending > notes->held_count)
        return false;
    notes->final_query.accounted_at = RTE_MIN(notes->final_query.accounted_at, notes->now);
    return notes->now > notes->final_query.accounted_at + flow_stats_linger(progress);
}

/* Whether there is no point in waiting or asking any longer. */
static bool ask(struct flow_stats *flow_stats, const struct meter_progress *progress)
{
    struct tlv_stats *notes = flow_stats->notes;
    struct final_query *final_query = &notes->final_query;
    const struct tlv_counts *evidence = &notes->evidence;
    unsigned asked = atomic_load_explicit(&notes->queries_wanted, memory_order_relaxed);
    nanos_t gap = QUERY_GAP + 2 * RTE_MIN(RTE_MAX(progress->max, (nanos_t)0), flow_stats->tmax);
    bool answered = final_query->answers > 0 && final_query->last_query + 1 == asked;

    if (flow_stats->superseded || final_query->answers == answers_needed(notes) ||
        (evidence->replies > 0 && !evidence->answered[TLV_FOLLOW_UP] && !notes->has_reading))
        return true;
    if (asked == MOST_QUERIES)
        return answered || notes->now > final_query->asked_at + gap + LAST_QUERY_WAIT;
    if (asked == 0 || answered || notes->now > final_query->asked_at + gap) {
        final_query->asked_at = notes->now;
        atomic_store_explicit(&notes->queries_wanted, asked + 1, memory_order_release);
    }
    return false;
}

bool final_query_is_done(struct flow_stats *flow_stats, nanos_t now __rte_unused)
{
    struct final_query *final_query = &flow_stats->notes->final_query;
    struct meter_progress progress = meter_progress(flow_stats->meter);

    if (!final_query->over && is_quiet(flow_stats, &progress) && ask(flow_stats, &progress)) {
        tlv_stats_flush(flow_stats);
        settle(flow_stats);
        final_query->over = true;
        return false; /* the meter has yet to advance past what was held */
    }
    return final_query->over && progress.pending == 0;
}

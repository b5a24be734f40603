/* The final queries, sent after a flow's last test packet. Their replies tell whether the last
 * packets were lost on the way out or on the way back. */
#include "engine/stats/flow_stats.h"
#include "engine/twamp/tlv_stats.h"
#include "metrics/summary.h"

#define MAX_QUERIES 10
#define QUERY_GAP (20 * MILLISECOND)
#define LAST_QUERY_WAIT (500 * MILLISECOND)

/* The counts need two answers, which show whether the reflector counts the queries too. */
static unsigned answers_needed(const struct tlv_stats *tlv)
{
    return tlv->tlvs & TLV_BIT(TLV_DIRECT_MEASUREMENT) ? 2 : 1;
}

void final_query_receive(struct tlv_stats *tlv, unsigned query, const union record_unit *units)
{
    struct final_query *final = &tlv->final_query;
    struct reply_tlvs tlvs = record_tlvs(units);

    if (final->answers == answers_needed(tlv) || (final->answers > 0 && query <= final->last_query))
        return;
    if (!(tlvs.answered & TLV_BIT(TLV_DIRECT_MEASUREMENT)))
        tlv->counts_other_packets = true;
    if (final->answers == 0)
        final->first_query = query;
    final->last_query = query;
    final->readings[final->answers++] = tlv_stats_reading(tlv, units);
}

/* How many test packets reached the reflector after the one in `last`, or -1 if that is unknown. */
static int64_t unanswered_requests(const struct final_query *final, const struct tlv_reading *last,
                                   uint64_t sent)
{
    const struct tlv_reading *first = &final->readings[0];
    const struct tlv_reading *second = &final->readings[1];
    int64_t numbered = (uint32_t)(first->number - last->number);
    int64_t counted = (uint32_t)(first->received - last->received);
    int64_t most_queries = final->first_query + 1;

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

static void derive_final_counts(struct flow_stats *stats)
{
    struct tlv_stats *tlv = stats->tlv_stats;
    const struct tlv_reading *first = &tlv->final_query.readings[0];
    struct tlv_reading last =
        tlv->has_reading ? tlv->reading : (struct tlv_reading){UINT32_MAX, 0, 0};

    if (tlv->final_query.answers < 2 || tlv->counts_other_packets ||
        meter_reflector(stats->meter).split == SPLIT_INCONSISTENT)
        return;

    int64_t requests = unanswered_requests(&tlv->final_query, &last, stats->send_error.packets);
    if (requests < 0)
        return;

    uint32_t queries = first->received - last.received - (uint32_t)requests;
    tlv->reading = (struct tlv_reading){last.number + (uint32_t)requests, first->received - queries,
                                        first->replied - queries};
    tlv->has_reading = tlv->settled = true;
    meter_reflector_ended(stats->meter, tlv->reading.number + 1);
}

/* A query must not overtake a test packet, or a copy of one. */
static bool is_quiet(struct flow_stats *stats, const struct meter_progress *progress)
{
    struct tlv_stats *tlv = stats->tlv_stats;

    if (tlv->now > stats->send_error.last + stats->tmax)
        return true;
    if (progress->pending > tlv->held_count)
        return false;
    tlv->final_query.accounted_at = RTE_MIN(tlv->final_query.accounted_at, tlv->now);
    return tlv->now > tlv->final_query.accounted_at + flow_stats_linger(progress);
}

/* Has the control lcore send another query when one is due. True when no more is worth waiting for.
 */
static bool request_query(struct flow_stats *stats, const struct meter_progress *progress)
{
    struct tlv_stats *tlv = stats->tlv_stats;
    struct final_query *final = &tlv->final_query;
    const struct tlv_counts *counts = &tlv->counts;
    unsigned asked = atomic_load_explicit(&tlv->queries_wanted, memory_order_relaxed);
    nanos_t gap = QUERY_GAP + 2 * RTE_MIN(RTE_MAX(progress->max, (nanos_t)0), stats->tmax);
    bool answered = final->answers > 0 && final->last_query + 1 == asked;

    if (stats->superseded || final->answers == answers_needed(tlv) ||
        (counts->replies > 0 && !counts->answered[TLV_FOLLOW_UP] && !tlv->has_reading))
        return true;
    if (asked == MAX_QUERIES)
        return answered || tlv->now > final->asked_at + gap + LAST_QUERY_WAIT;
    if (asked == 0 || answered || tlv->now > final->asked_at + gap) {
        final->asked_at = tlv->now;
        atomic_store_explicit(&tlv->queries_wanted, asked + 1, memory_order_release);
    }
    return false;
}

bool final_query_is_done(struct flow_stats *stats, nanos_t now __rte_unused)
{
    struct final_query *final = &stats->tlv_stats->final_query;
    struct meter_progress progress = meter_progress(stats->meter);

    if (!final->over && is_quiet(stats, &progress) && request_query(stats, &progress)) {
        tlv_stats_flush(stats);
        derive_final_counts(stats);
        final->over = true;
        return false; /* the meter has yet to advance past what was held */
    }
    return final->over && progress.pending == 0;
}

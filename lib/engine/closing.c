/* The queries after a flow's last test packet, and what their replies settle. */
#include "engine/notes.h"
#include "engine/tally.h"
#include "metrics/summary.h"

#define MOST_QUERIES 10
#define QUERY_GAP (20 * MILLISECOND)
#define LAST_QUERY_WAIT (500 * MILLISECOND)

/* The counts need two answers, which show whether the reflector counts the queries too. */
static unsigned answers_needed(const struct notes *notes)
{
    return notes->tlvs & TLV_BIT(TLV_DIRECT_MEASUREMENT) ? 2 : 1;
}

void closing_hear(struct notes *notes, unsigned query, const union record_unit *units)
{
    struct closing *closing = &notes->closing;
    struct reply_notes said = notes_in(units);

    if (closing->answers == answers_needed(notes) ||
        (closing->answers > 0 && query <= closing->last_query))
        return;
    if (!(said.answered & TLV_BIT(TLV_DIRECT_MEASUREMENT)))
        notes->counts_other_packets = true;
    if (closing->answers == 0)
        closing->first_query = query;
    closing->last_query = query;
    closing->readings[closing->answers++] = notes_reading(notes, units);
}

/* How many test packets reached the reflector after the one in `last`, or -1 if that is unknown. */
static int64_t unanswered_requests(const struct closing *closing, const struct reading *last,
                                   uint64_t sent)
{
    const struct reading *first = &closing->readings[0];
    const struct reading *second = &closing->readings[1];
    int64_t numbered = (uint32_t)(first->number - last->number);
    int64_t counted = (uint32_t)(first->received - last->received);
    int64_t most_queries = closing->first_query + 1;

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

static void settle(struct tally *tally)
{
    struct notes *notes = tally->notes;
    const struct reading *first = &notes->closing.readings[0];
    struct reading last = notes->has_reading ? notes->reading : (struct reading){UINT32_MAX, 0, 0};

    if (notes->closing.answers < 2 || notes->counts_other_packets ||
        meter_reflector(tally->meter).split == SPLIT_INCONSISTENT)
        return;

    int64_t requests = unanswered_requests(&notes->closing, &last, tally->adherence.packets);
    if (requests < 0)
        return;

    uint32_t queries = first->received - last.received - (uint32_t)requests;
    notes->reading = (struct reading){last.number + (uint32_t)requests, first->received - queries,
                                      first->replied - queries};
    notes->has_reading = notes->settled = true;
    meter_reflector_ended(tally->meter, notes->reading.number + 1);
}

/* A query must not overtake a test packet, or a copy of one. */
static bool is_quiet(struct tally *tally, const struct meter_progress *progress)
{
    struct notes *notes = tally->notes;

    if (notes->now > tally->adherence.last + tally->tmax)
        return true;
    if (progress->pending > notes->held_count)
        return false;
    notes->closing.accounted_at = RTE_MIN(notes->closing.accounted_at, notes->now);
    return notes->now > notes->closing.accounted_at + tally_linger(progress);
}

/* Whether there is no point in waiting or asking any longer. */
static bool ask(struct tally *tally, const struct meter_progress *progress)
{
    struct notes *notes = tally->notes;
    struct closing *closing = &notes->closing;
    const struct evidence *evidence = &notes->evidence;
    unsigned asked = atomic_load_explicit(&notes->queries_wanted, memory_order_relaxed);
    nanos_t gap = QUERY_GAP + 2 * RTE_MIN(RTE_MAX(progress->max, (nanos_t)0), tally->tmax);
    bool answered = closing->answers > 0 && closing->last_query + 1 == asked;

    if (closing->superseded || closing->answers == answers_needed(notes) ||
        (evidence->replies > 0 && !evidence->answered[TLV_FOLLOW_UP] && !notes->has_reading))
        return true;
    if (asked == MOST_QUERIES)
        return answered || notes->now > closing->asked_at + gap + LAST_QUERY_WAIT;
    if (asked == 0 || answered || notes->now > closing->asked_at + gap) {
        closing->asked_at = notes->now;
        atomic_store_explicit(&notes->queries_wanted, asked + 1, memory_order_release);
    }
    return false;
}

bool notes_are_done(struct tally *tally)
{
    struct closing *closing = &tally->notes->closing;
    struct meter_progress progress = meter_progress(tally->meter);

    if (!closing->over && is_quiet(tally, &progress) && ask(tally, &progress)) {
        notes_flush(tally);
        settle(tally);
        closing->over = true;
        return false; /* the meter has yet to advance past what was held */
    }
    return closing->over && progress.pending == 0;
}

#include "engine/twamp/tlv_stats.h"

#include <stdlib.h>

#include "engine/stats/flow_stats.h"

/* A follow-up further than this from the stamp in the reply is not of that reply. */
#define GREATEST_CORRECTION SECOND

/* The round trip is taken here from the time in the request, which is less exact than a stamp. */
#define ROUND_TRIP_TOLERANCE (100 * MICROSECOND)

static nanos_t span_of(const struct flow_stats *flow_stats, const union record_unit *units,
                       uint64_t from, uint64_t to)
{
    uint16_t estimate = units[1].detail.estimate;

    return twamp_stamp_to_nanos(to, estimate, units->head.time, flow_stats->tai_less_utc) -
           twamp_stamp_to_nanos(from, estimate, units->head.time, flow_stats->tai_less_utc);
}

/* A reply left after its request came, and within the round trip. A stamp that says otherwise is
 * of another reply with the same number, as when the reflector has begun again. */
static bool fits(const struct flow_stats *flow_stats, const union record_unit *units,
                 uint64_t stamp)
{
    uint64_t received = units[2].reflector.received;
    nanos_t arrived = units->head.time;
    nanos_t held = span_of(flow_stats, units, received, stamp);

    return !received ||
           (held >= 0 && held <= arrived - ntp_to_nanos(units[1].detail.claimed, arrived) +
                                     ROUND_TRIP_TOLERANCE);
}

static const struct follow_up *follow_up_of(const struct flow_stats *flow_stats,
                                            const union record_unit *units)
{
    uint32_t number = units[1].detail.reflector_seq;
    const struct follow_up *follow_up = &flow_stats->notes->follow_ups[number % TLV_STATS_RECENT];

    if (!follow_up->told || follow_up->number != number)
        return NULL;
    return !follow_up->stamp || fits(flow_stats, units, follow_up->stamp) ? follow_up : NULL;
}

/* The follow-up that the reply itself brought has been used by now. Its place passes the stamp that
 * was replaced, or 0, to tlv_stats_count(). */
static void pass_on(struct flow_stats *flow_stats, union record_unit *units)
{
    const struct follow_up *follow_up = follow_up_of(flow_stats, units);
    struct reply_tlvs said = record_tlvs(units);
    uint64_t *sent = &units[2].reflector.sent;

    said.follow_up_stamp = 0;
    if (follow_up && follow_up->stamp && *sent &&
        llabs(span_of(flow_stats, units, *sent, follow_up->stamp)) <= GREATEST_CORRECTION) {
        said.follow_up_stamp = *sent;
        *sent = follow_up->stamp;
    }
    memcpy(&units[RECORD_NOTES_AT], &said, sizeof(said));
    flow_stats_arrived(flow_stats, units);
}

static void release_first(struct flow_stats *flow_stats)
{
    struct tlv_stats *notes = flow_stats->notes;

    pass_on(flow_stats, notes->held[notes->held_first].units);
    notes->held_first = (notes->held_first + 1) % TLV_STATS_MAX_HELD;
    notes->held_count--;
}

/* Replies leave in the order of their arrival, which the meter needs. */
static void release_ready(struct flow_stats *flow_stats)
{
    struct tlv_stats *notes = flow_stats->notes;

    while (notes->held_count > 0) {
        const struct held_reply *first = &notes->held[notes->held_first];

        if (notes->held_count < TLV_STATS_MAX_HELD && notes->now <= first->until &&
            !follow_up_of(flow_stats, first->units))
            return;
        release_first(flow_stats);
    }
}

static void remember_follow_up(struct tlv_stats *notes, const union record_unit *units,
                               const struct reply_tlvs *said)
{
    uint32_t number =
        said->follow_up_stamp ? said->follow_up_seq : units[1].detail.reflector_seq - 1;
    struct follow_up *follow_up = &notes->follow_ups[number % TLV_STATS_RECENT];

    if (said->follow_up_stamp)
        notes->evidence.follow_up_method = said->follow_up_method;
    if (said->follow_up_stamp || !follow_up->told || follow_up->number != number)
        *follow_up = (struct follow_up){said->follow_up_stamp, number, true};
}

void tlv_stats_take(struct flow_stats *flow_stats, const union record_unit *units)
{
    struct tlv_stats *notes = flow_stats->notes;
    struct reply_tlvs said = record_tlvs(units);
    uint64_t position = flow_stats_position(flow_stats, units->head.seq);
    uint64_t handed = atomic_load_explicit(flow_stats->handed, memory_order_relaxed);
    unsigned queries = atomic_load_explicit(&notes->queries_wanted, memory_order_relaxed);

    /* A reply from an earlier run, replayed, must not correct or count anything. */
    if (position >= handed + queries ||
        !flow_stats_claim_is_possible(flow_stats,
                                      ntp_to_nanos(units[1].detail.claimed, units->head.time),
                                      units->head.time)) {
        flow_stats->foreign++;
        return;
    }
    if (notes->tlvs & TLV_BIT(TLV_FOLLOW_UP))
        remember_follow_up(notes, units, &said);
    if (position >= handed) {
        final_query_receive(notes, (unsigned)(position - handed), units);
    } else {
        struct held_reply *held =
            &notes->held[(notes->held_first + notes->held_count++) % TLV_STATS_MAX_HELD];

        memcpy(held->units, units, sizeof(held->units));
        held->until = said.answered & TLV_BIT(TLV_FOLLOW_UP) ? NANOS_NEVER : INT64_MIN;
    }
    release_ready(flow_stats);
}

nanos_t tlv_stats_advance(struct flow_stats *flow_stats, nanos_t now)
{
    struct tlv_stats *notes = flow_stats->notes;
    uint64_t sent = flow_stats->next_seq - flow_stats->first_seq;

    /* However sparse the stream, a reply waits until the next request has had Tmax. */
    notes->now = now;
    notes->final_query.superseded = flow_stats->superseded;
    for (unsigned i = 0; i < notes->held_count; i++) {
        struct held_reply *held = &notes->held[(notes->held_first + i) % TLV_STATS_MAX_HELD];

        if (held->until == NANOS_NEVER &&
            flow_stats_position(flow_stats, held->units->head.seq) + 1 < sent)
            held->until = now + flow_stats->tmax;
    }
    release_ready(flow_stats);
    return notes->held_count ? RTE_MIN(now, notes->held[notes->held_first].units->head.time) : now;
}

void tlv_stats_flush(struct flow_stats *flow_stats)
{
    while (flow_stats->notes->held_count > 0)
        release_first(flow_stats);
}

static void count_correction(struct tlv_counts *evidence, nanos_t correction)
{
    if (evidence->corrected == 0 || correction < evidence->least_correction)
        evidence->least_correction = correction;
    if (evidence->corrected == 0 || correction > evidence->greatest_correction)
        evidence->greatest_correction = correction;
    evidence->correction_sum += correction;
    evidence->corrected++;
}

/* RFC 8972 4.5 does not say whether a reply is in its own count. A first one that says 0 is not. */
struct tlv_reading tlv_stats_reading(struct tlv_stats *notes, const union record_unit *units)
{
    struct reply_tlvs said = record_tlvs(units);

    notes->omits_own_reply |= said.received == 1 && said.replied == 0;
    return (struct tlv_reading){units[1].detail.reflector_seq, said.received,
                                said.replied + notes->omits_own_reply};
}

static void count_reading(struct tlv_stats *notes, struct tlv_reading reading)
{
    uint32_t ahead = reading.number - notes->reading.number;

    if (!notes->has_reading)
        notes->unsent_before = reading.received - reading.replied;
    if (notes->has_reading && reading.received - notes->reading.received != ahead)
        notes->counts_other_packets = true;
    if (!notes->settled && (!notes->has_reading || (int32_t)ahead > 0))
        notes->reading = reading;
    notes->has_reading = true;
}

void tlv_stats_count(struct flow_stats *flow_stats, const union record_unit *units)
{
    struct tlv_counts *evidence = &flow_stats->notes->evidence;
    struct reply_tlvs said = record_tlvs(units);

    if (said.answered & TLV_BIT(TLV_LOCATION)) {
        evidence->location_changes +=
            evidence->answered[TLV_LOCATION] > 0 &&
            memcmp(&evidence->location, &said.location, sizeof(said.location)) != 0;
        evidence->location = said.location;
    }
    if (said.answered & TLV_BIT(TLV_TIMESTAMP_INFO))
        memcpy(evidence->stamping, said.stamping, sizeof(said.stamping));
    if (said.answered & TLV_BIT(TLV_DIRECT_MEASUREMENT))
        count_reading(flow_stats->notes, tlv_stats_reading(flow_stats->notes, units));
    if (said.follow_up_stamp)
        count_correction(evidence,
                         span_of(flow_stats, units, said.follow_up_stamp, units[2].reflector.sent));
    if (said.has_forward_tos) {
        evidence->forward_dscps[said.forward_tos >> 2]++;
        evidence->forward_ecns[said.forward_tos & 3U]++;
    }
    for (unsigned types = said.answered; types; types &= types - 1)
        evidence->answered[__builtin_ctz(types)]++;
    evidence->replies++;
    evidence->tlv_faults[said.tlv_fault]++;
    evidence->ssid_missing += said.ssid_missing;
    evidence->dscp_refused += said.dscp_refused;
}

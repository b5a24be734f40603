#include "engine/twamp/tlv_stats.h"

#include <stdlib.h>

#include "engine/stats/flow_stats.h"

/* A follow-up further than this from the stamp in the reply is not of that reply. */
#define GREATEST_CORRECTION SECOND

/* The round trip is taken here from the time in the request, which is less exact than a stamp. */
#define ROUND_TRIP_TOLERANCE (100 * MICROSECOND)

static nanos_t stamp_difference(const struct flow_stats *stats, const union record_unit *units,
                                uint64_t from, uint64_t to)
{
    uint16_t estimate = units[1].detail.estimate;

    return twamp_stamp_to_nanos(to, estimate, units->head.time, stats->tai_less_utc) -
           twamp_stamp_to_nanos(from, estimate, units->head.time, stats->tai_less_utc);
}

/* A reply left after its request came, and within the round trip. A stamp that says otherwise is
 * of another reply with the same number, as when the reflector has begun again. */
static bool follow_up_is_plausible(const struct flow_stats *stats, const union record_unit *units,
                                   uint64_t stamp)
{
    uint64_t received = units[2].reflector.received;
    nanos_t arrived = units->head.time;
    nanos_t held = stamp_difference(stats, units, received, stamp);

    return !received ||
           (held >= 0 && held <= arrived - ntp_to_nanos(units[1].detail.claimed, arrived) +
                                     ROUND_TRIP_TOLERANCE);
}

static const struct follow_up *follow_up_of(const struct flow_stats *stats,
                                            const union record_unit *units)
{
    uint32_t number = units[1].detail.reflector_seq;
    const struct follow_up *follow_up = &stats->tlv_stats->follow_ups[number % TLV_STATS_RECENT];

    if (!follow_up->known || follow_up->number != number)
        return NULL;
    return !follow_up->stamp || follow_up_is_plausible(stats, units, follow_up->stamp) ? follow_up
                                                                                       : NULL;
}

/* Replaces the reply's send stamp with its follow-up, if there is one, and delivers the reply. The
 * follow_up_stamp that the reply carried has been used by now, so that field passes the replaced
 * stamp, or 0, to tlv_stats_count(). */
static void correct_and_deliver(struct flow_stats *stats, union record_unit *units)
{
    const struct follow_up *follow_up = follow_up_of(stats, units);
    struct reply_tlvs tlvs = record_tlvs(units);
    uint64_t *sent = &units[2].reflector.sent;

    tlvs.follow_up_stamp = 0;
    if (follow_up && follow_up->stamp && *sent &&
        llabs(stamp_difference(stats, units, *sent, follow_up->stamp)) <= GREATEST_CORRECTION) {
        tlvs.follow_up_stamp = *sent;
        *sent = follow_up->stamp;
    }
    memcpy(&units[RECORD_REPLY_UNITS], &tlvs, sizeof(tlvs));
    flow_stats_arrived(stats, units);
}

static void release_first(struct flow_stats *stats)
{
    struct tlv_stats *tlv = stats->tlv_stats;

    correct_and_deliver(stats, tlv->held[tlv->held_first].units);
    tlv->held_first = (tlv->held_first + 1) % TLV_STATS_MAX_HELD;
    tlv->held_count--;
}

/* Replies are released in the order of their arrival, which the meter needs. */
static void release_ready(struct flow_stats *stats)
{
    struct tlv_stats *tlv = stats->tlv_stats;

    while (tlv->held_count > 0) {
        const struct held_reply *first = &tlv->held[tlv->held_first];

        if (tlv->held_count < TLV_STATS_MAX_HELD && tlv->now <= first->until &&
            !follow_up_of(stats, first->units))
            return;
        release_first(stats);
    }
}

static void remember_follow_up(struct tlv_stats *tlv, const union record_unit *units,
                               const struct reply_tlvs *tlvs)
{
    uint32_t number =
        tlvs->follow_up_stamp ? tlvs->follow_up_seq : units[1].detail.reflector_seq - 1;
    struct follow_up *follow_up = &tlv->follow_ups[number % TLV_STATS_RECENT];

    if (tlvs->follow_up_stamp)
        tlv->counts.follow_up_method = tlvs->follow_up_method;
    if (tlvs->follow_up_stamp || !follow_up->known || follow_up->number != number)
        *follow_up = (struct follow_up){tlvs->follow_up_stamp, number, true};
}

void tlv_stats_record(struct flow_stats *stats, const union record_unit *units)
{
    struct tlv_stats *tlv = stats->tlv_stats;
    struct reply_tlvs tlvs = record_tlvs(units);
    uint64_t position = flow_stats_position(stats, units->head.seq);
    uint64_t handed = atomic_load_explicit(stats->handed, memory_order_relaxed);
    unsigned queries = atomic_load_explicit(&tlv->queries_wanted, memory_order_relaxed);

    /* A reply from an earlier run, replayed, must not correct or count anything. */
    if (position >= handed + queries ||
        !flow_stats_claim_is_possible(
            stats, ntp_to_nanos(units[1].detail.claimed, units->head.time), units->head.time)) {
        stats->foreign++;
        return;
    }
    if (tlv->tlvs & TLV_BIT(TLV_FOLLOW_UP))
        remember_follow_up(tlv, units, &tlvs);
    if (position >= handed) {
        final_query_receive(tlv, (unsigned)(position - handed), units);
    } else {
        struct held_reply *held =
            &tlv->held[(tlv->held_first + tlv->held_count++) % TLV_STATS_MAX_HELD];

        memcpy(held->units, units, sizeof(held->units));
        held->until = tlvs.answered & TLV_BIT(TLV_FOLLOW_UP) ? NANOS_NEVER : INT64_MIN;
    }
    release_ready(stats);
}

nanos_t tlv_stats_advance(struct flow_stats *stats, nanos_t now)
{
    struct tlv_stats *tlv = stats->tlv_stats;
    uint64_t sent = stats->next_seq - stats->first_seq;

    /* However sparse the stream, a reply waits until the next request has had Tmax. */
    tlv->now = now;
    tlv->final_query.superseded = stats->superseded;
    for (unsigned i = 0; i < tlv->held_count; i++) {
        struct held_reply *held = &tlv->held[(tlv->held_first + i) % TLV_STATS_MAX_HELD];

        if (held->until == NANOS_NEVER &&
            flow_stats_position(stats, held->units->head.seq) + 1 < sent)
            held->until = now + stats->tmax;
    }
    release_ready(stats);
    return tlv->held_count ? RTE_MIN(now, tlv->held[tlv->held_first].units->head.time) : now;
}

void tlv_stats_flush(struct flow_stats *stats)
{
    while (stats->tlv_stats->held_count > 0)
        release_first(stats);
}

static void count_correction(struct tlv_counts *counts, nanos_t correction)
{
    if (counts->corrected == 0 || correction < counts->least_correction)
        counts->least_correction = correction;
    if (counts->corrected == 0 || correction > counts->greatest_correction)
        counts->greatest_correction = correction;
    counts->correction_sum += correction;
    counts->corrected++;
}

/* RFC 8972 4.5 does not say whether a reply is in its own count. A first one that says 0 is not. */
struct tlv_reading tlv_stats_reading(struct tlv_stats *tlv, const union record_unit *units)
{
    struct reply_tlvs tlvs = record_tlvs(units);

    tlv->omits_own_reply |= tlvs.received == 1 && tlvs.replied == 0;
    return (struct tlv_reading){units[1].detail.reflector_seq, tlvs.received,
                                tlvs.replied + tlv->omits_own_reply};
}

static void count_reading(struct tlv_stats *tlv, struct tlv_reading reading)
{
    uint32_t ahead = reading.number - tlv->reading.number;

    if (!tlv->has_reading)
        tlv->unsent_before = reading.received - reading.replied;
    if (tlv->has_reading && reading.received - tlv->reading.received != ahead)
        tlv->counts_other_packets = true;
    if (!tlv->settled && (!tlv->has_reading || (int32_t)ahead > 0))
        tlv->reading = reading;
    tlv->has_reading = true;
}

void tlv_stats_count(struct flow_stats *stats, const union record_unit *units)
{
    struct tlv_counts *counts = &stats->tlv_stats->counts;
    struct reply_tlvs tlvs = record_tlvs(units);

    if (tlvs.answered & TLV_BIT(TLV_LOCATION)) {
        counts->location_changes +=
            counts->answered[TLV_LOCATION] > 0 &&
            memcmp(&counts->location, &tlvs.location, sizeof(tlvs.location)) != 0;
        counts->location = tlvs.location;
    }
    if (tlvs.answered & TLV_BIT(TLV_TIMESTAMP_INFO))
        memcpy(counts->stamping, tlvs.stamping, sizeof(tlvs.stamping));
    if (tlvs.answered & TLV_BIT(TLV_DIRECT_MEASUREMENT))
        count_reading(stats->tlv_stats, tlv_stats_reading(stats->tlv_stats, units));
    if (tlvs.follow_up_stamp)
        count_correction(
            counts, stamp_difference(stats, units, tlvs.follow_up_stamp, units[2].reflector.sent));
    if (tlvs.has_forward_tos) {
        counts->forward_dscps[tlvs.forward_tos >> 2]++;
        counts->forward_ecns[tlvs.forward_tos & 3U]++;
    }
    for (unsigned types = tlvs.answered; types; types &= types - 1)
        counts->answered[__builtin_ctz(types)]++;
    counts->replies++;
    counts->tlv_faults[tlvs.tlv_fault]++;
    counts->ssid_missing += tlvs.ssid_missing;
    counts->dscp_refused += tlvs.dscp_refused;
}

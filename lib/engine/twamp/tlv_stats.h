/* The stats lcore's side of a flow whose dialect is not plain: what its replies say besides their
 * times, and what is done with that.
 *
 * Follow-Up Telemetry brings a reply's true send time in the next reply, so each waits here before
 * it reaches the meter. After the last test packet come queries, which are in no sample. Their
 * replies bring the last send time, and the reflector's final counts. */
#pragma once

#include "engine/record.h"
#include "packet/twamp/request.h"

#define TLV_STATS_MAX_HELD 8
#define TLV_STATS_RECENT 64

_Static_assert(sizeof(struct reply_tlvs) <=
                   (RECORD_MAX_UNITS - RECORD_NOTES_AT) * sizeof(union record_unit),
               "the notes must fit their record");

/* Of the replies that the meter accepted. */
struct tlv_counts {
    uint64_t replies;
    uint64_t answered[TLV_TYPE_COUNT];
    uint64_t tlv_faults[TLV_FAULT_FORGED + 1];
    uint64_t ssid_missing;
    uint64_t dscp_refused;
    uint64_t forward_dscps[64]; /* how many requests reached the reflector with each */
    uint64_t forward_ecns[4];
    struct location location; /* these two are the latest */
    uint8_t stamping[4];
    uint64_t location_changes;

    uint64_t corrected; /* by Follow-Up Telemetry */
    nanos_t least_correction;
    nanos_t greatest_correction;
    __int128 correction_sum;
    uint8_t follow_up_method;
};

/* Direct Measurement, as one reply had it. */
struct tlv_reading {
    uint32_t number; /* the reflector's, of that reply */
    uint32_t received;
    uint32_t replied;
};

struct final_query {
    nanos_t accounted_at; /* when no test packet was pending any more, or NANOS_NEVER */
    nanos_t asked_at;
    unsigned answers;
    unsigned first_query; /* that was answered */
    unsigned last_query;
    struct tlv_reading readings[2]; /* from the first two answers */
    bool superseded; /* flow_stats.superseded: no sequence number is left for a query */
    bool over;
};

struct tlv_stats {
    unsigned tlvs; /* those that the requests carry */
    nanos_t now;
    struct tlv_counts evidence;

    struct held_reply {
        union record_unit units[RECORD_MAX_UNITS];
        nanos_t until;
    } held[TLV_STATS_MAX_HELD];
    unsigned held_first;
    unsigned held_count;
    /* By the reflector's number: the send time that the next reply told, or 0 if it told none. */
    struct follow_up {
        uint64_t stamp;
        uint32_t number;
        bool told;
    } follow_ups[TLV_STATS_RECENT];

    bool has_reading;
    bool counts_other_packets;  /* its counters do not move with its numbers */
    bool omits_own_reply;       /* from its count of those sent */
    uint32_t unsent_before;     /* received less replied, at the first reading */
    struct tlv_reading reading; /* the latest; once settled, as at the end of the test packets */
    bool settled;

    struct final_query final_query;
    _Atomic unsigned queries_wanted; /* a release store; the control lcore sends them */
    unsigned queries_sent;           /* written by the control lcore alone */
};

struct flow_stats;

/* Takes a RECORD_NOTED_REPLY, and passes it to flow_stats_arrived() now or later. */
void tlv_stats_take(struct flow_stats *flow_stats, const union record_unit *units);

/* For such a record once the meter has accepted it. */
void tlv_stats_count(struct flow_stats *flow_stats, const union record_unit *units);

/* Such a record's Direct Measurement, with the reply itself among those sent. */
struct tlv_reading tlv_stats_reading(struct tlv_stats *notes, const union record_unit *units);

/* Returns the time that the meter may reach. */
nanos_t tlv_stats_advance(struct flow_stats *flow_stats, nanos_t now);

/* Passes on every reply that waits. */
void tlv_stats_flush(struct flow_stats *flow_stats);

/* protocol_ops.is_done of a flow that wants queries: asks for them, and awaits their replies. */
bool final_query_is_done(struct flow_stats *flow_stats, nanos_t now);

static inline bool tlv_stats_want_queries(const struct tlv_stats *notes)
{
    return notes->tlvs & (TLV_BIT(TLV_FOLLOW_UP) | TLV_BIT(TLV_DIRECT_MEASUREMENT));
}

static inline struct reply_tlvs record_tlvs(const union record_unit *units)
{
    struct reply_tlvs notes;

    memcpy(&notes, &units[RECORD_NOTES_AT], sizeof(notes));
    return notes;
}

/* Takes the reply to a query, by the query's number from 0. */
void final_query_receive(struct tlv_stats *notes, unsigned query, const union record_unit *units);

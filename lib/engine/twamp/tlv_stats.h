/* The stats lcore's side of an extended flow (extended.h): what the replies' TLVs say (RFC 8972).
 *
 * Follow-Up Telemetry brings a reply's true send time in the next reply, so each reply is held here
 * before it reaches the meter. After the last test packet come the final queries, which are in no
 * sample. Their replies bring the last send time and the reflector's final counts. */
#pragma once

#include "engine/protocol.h"
#include "packet/twamp/request.h"

#define TLV_STATS_MAX_HELD 8
#define TLV_STATS_RECENT 64

_Static_assert(sizeof(struct reply_tlvs) <=
                   (RECORD_MAX_UNITS - RECORD_REPLY_UNITS) * sizeof(union record_unit),
               "the TLVs must fit their record");

/* Of the replies that the meter accepted. */
struct tlv_counts {
    uint64_t replies;
    uint64_t answered[TLV_TYPE_COUNT];
    uint64_t tlv_faults[TLV_FAULT_FORGED + 1];
    uint64_t ssid_missing;
    uint64_t dscp_refused;
    uint64_t forward_dscps[64]; /* how many requests reached the reflector with each */
    uint64_t forward_ecns[4];
    struct location location; /* from the latest Location TLV */
    uint8_t stamping[4];      /* from the latest Timestamp Information TLV */
    uint64_t location_changes;

    uint64_t corrected; /* by Follow-Up Telemetry */
    nanos_t least_correction;
    nanos_t greatest_correction;
    __int128 correction_sum;
    uint8_t follow_up_method;
};

/* Direct Measurement, as one reply had it. */
struct tlv_reading {
    uint32_t number; /* the reflector's sequence number in that reply */
    uint32_t received;
    uint32_t replied;
};

struct final_query {
    nanos_t accounted_at; /* when no test packet was pending any more, or NANOS_NEVER */
    nanos_t asked_at;
    unsigned answers;
    unsigned first_query; /* the first and last queries that were answered, from 0 */
    unsigned last_query;
    struct tlv_reading readings[2]; /* from the first two answers */
    bool superseded; /* flow_stats.superseded: no sequence number is left for a query */
    bool over;
};

struct tlv_stats {
    unsigned tlvs; /* those that the requests carry */
    nanos_t now;
    struct tlv_counts counts;

    struct held_reply {
        union record_unit units[RECORD_MAX_UNITS];
        nanos_t until;
    } held[TLV_STATS_MAX_HELD];
    unsigned held_first;
    unsigned held_count;
    /* Indexed by the reflector's sequence number: that reply's send time as the next reply gave it,
     * or 0 if it gave none. */
    struct follow_up {
        uint64_t stamp;
        uint32_t number;
        bool known;
    } follow_ups[TLV_STATS_RECENT];

    bool has_reading;
    bool counts_other_packets;  /* the reflector's counters do not move with its sequence numbers */
    bool omits_own_reply;       /* the reflector does not count the reply that carries the count */
    uint32_t unsent_before;     /* received less replied, at the first reading */
    struct tlv_reading reading; /* the latest; once settled, as at the end of the test packets */
    bool settled;

    struct final_query final_query;
    _Atomic unsigned queries_wanted; /* a release store; the control lcore sends them */
    unsigned queries_sent;           /* written by the control lcore alone */
};

/* protocol_ops.record: takes a RECORD_EXTENDED_REPLY, and passes it to flow_stats_arrived() now or
 * later. */
void tlv_stats_record(struct flow_stats *stats, const union record_unit *units);

/* protocol_ops.on_accepted: counts the reply's TLVs. */
void tlv_stats_count(struct flow_stats *stats, const union record_unit *units);

/* The Direct Measurement of a reply, with the reply itself counted as sent. */
struct tlv_reading tlv_stats_reading(struct tlv_stats *tlv, const union record_unit *units);

/* protocol_ops.advance. */
nanos_t tlv_stats_advance(struct flow_stats *stats, nanos_t now);

/* protocol_ops.flush. */
void tlv_stats_flush(struct flow_stats *stats);

/* protocol_ops.is_done of a flow that wants queries: asks for them, and awaits their replies. */
bool final_query_is_done(struct flow_stats *stats, nanos_t now);

static inline struct reply_tlvs record_tlvs(const union record_unit *units)
{
    struct reply_tlvs tlvs;

    memcpy(&tlvs, &units[RECORD_REPLY_UNITS], sizeof(tlvs));
    return tlvs;
}

/* Takes the reply to a query, by the query's number from 0. */
void final_query_receive(struct tlv_stats *tlv, unsigned query, const union record_unit *units);

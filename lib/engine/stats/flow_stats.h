/* The stats lcore's side of one flow: turns its records into the meter's events. */
#pragma once

#include "engine/protocol.h"
#include "engine/query/dns_log.h"
#include "engine/stats/record_batch.h"
#include "engine/stats/send_error.h"
#include "result/singletons/singleton_writer.h"
#include "settings/settings.h"

#define FLOW_STATS_MAX_ICMP_KINDS 8

/* Some reflectors pass the sender's stamp through floating point. */
#define CLAIM_TOLERANCE MILLISECOND

/* lowest > highest until a value has been seen. */
struct ttl_range {
    uint8_t lowest;
    uint8_t highest;
};

/* ICMP errors of one kind from one node. */
struct icmp_error_count {
    uint8_t from[16];
    uint8_t type;
    uint8_t code;
    uint32_t mtu;
    uint64_t count;
};

/* What the packets themselves showed of the path and the peer. */
struct path_evidence {
    struct ttl_range ttl;         /* on arrival here */
    struct ttl_range forward_ttl; /* on arrival at a reflector */
    uint64_t dscps;               /* a bit for each value seen */
    uint8_t ecns;
    bool peer_replied;
    bool peer_unsynchronized; /* in any reply */
    nanos_t peer_error;       /* the largest Error Estimate */
    struct icmp_error_count icmp_error_counts[FLOW_STATS_MAX_ICMP_KINDS];
    unsigned icmp_error_kinds;
    uint64_t icmp_errors; /* all of them, also those that the list had no room for */
};

struct waiting_record {
    union record_unit units[RECORD_MAX_UNITS];
};

struct flow_stats {
    const struct protocol_ops *ops;
    struct meter *meter;
    struct dns_log *dns;             /* NULL except for DNS */
    struct singleton_writer *writer; /* or NULL */
    unsigned stream;                 /* its number in that file */
    uint64_t stored_arrivals_end;   /* 1 + the highest sequence number of an arrival in that file */
    const _Atomic uint64_t *handed; /* see struct flow_sender */
    nanos_t tai_less_utc;
    struct tlv_stats *tlv_stats; /* NULL unless the flow is extended */

    nanos_t t0;
    nanos_t tmax;
    uint64_t first_seq;
    uint64_t next_seq;
    uint64_t foreign;         /* right addresses, but a number or time that we never sent */
    uint64_t sent_untimed;    /* packets without a send stamp, or that missed their time */
    uint64_t arrived_untimed; /* copies without a receive stamp */
    uint16_t last_estimate;
    struct last_record last_record;
    nanos_t accounted_at; /* when no packet was pending any more, or NANOS_NEVER */
    bool judged_each_way; /* its limits are set on one direction of a round trip */
    bool out_of_memory;
    bool superseded; /* the sequence numbers after its last belong to a successor */

    /* Arrivals that overtook the record of their own sending, in a ring that grows. */
    struct waiting_record *waiting;
    size_t waiting_size;
    size_t waiting_head;
    size_t waiting_count;

    struct path_evidence path;
    struct send_error send_error;
};

struct flow_stats *flow_stats_create(const struct stream_settings *stream, nanos_t t0,
                                     const struct schedule *schedule);
/* Destroys the meter too. */
void flow_stats_destroy(struct flow_stats *stats);

/* Adds another subflow of the stream, except its meter, once both have ended. */
void flow_stats_add(struct flow_stats *into, const struct flow_stats *from);

/* Takes any record but a tick. */
void flow_stats_record(struct flow_stats *stats, const union record_unit *units);

/* Takes the first record among count units, with any that can be batched with it. Returns how many
 * units it took. */
unsigned flow_stats_records(struct flow_stats *stats, const union record_unit *units,
                            unsigned count);

/* Takes the record of an arrival or reply, for a protocol that had held it back. */
void flow_stats_arrived(struct flow_stats *stats, const union record_unit *units);

/* The nearest 64-bit number that ends in these 32 bits, less first_seq. It is huge for a number
 * from before the first. */
static inline uint64_t flow_stats_position(const struct flow_stats *stats, uint32_t seq)
{
    return stats->next_seq + (uint64_t)(int32_t)(seq - (uint32_t)stats->next_seq) -
           stats->first_seq;
}

/* Whether a packet that arrived with this send time in it can be of this flow. */
static inline bool flow_stats_claim_is_possible(const struct flow_stats *stats, nanos_t claimed,
                                                nanos_t arrived)
{
    return claimed >= stats->t0 - CLAIM_TOLERANCE && claimed <= arrived + CLAIM_AHEAD;
}

/* How long to listen for duplicates of the last packet. */
nanos_t flow_stats_linger(const struct meter_progress *progress);

/* All workers have recorded what they saw before now. Returns the time that the meter reached. */
nanos_t flow_stats_advance(struct flow_stats *stats, nanos_t now);

/* For a flow that has finished sending: whether nothing more is worth waiting for. */
bool flow_stats_is_done(struct flow_stats *stats, nanos_t now);

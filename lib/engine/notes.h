/* The stats lcore's side of a flow whose dialect is not plain: what its replies say besides their
 * times, and what is done with that.
 *
 * Follow-Up Telemetry brings a reply's true send time in the next reply, so each waits here before
 * it reaches the meter. After the last test packet come queries, which are in no sample. Their
 * replies bring the last send time, and the reflector's final counts. */
#pragma once

#include "engine/record.h"
#include "packet/request.h"

#define NOTES_MAX_HELD 8
#define NOTES_RECENT 64

_Static_assert(sizeof(struct reply_notes) <=
                   (RECORD_MAX_UNITS - RECORD_NOTES_AT) * sizeof(union record_unit),
               "the notes must fit their record");

/* Of the replies that the meter accepted. */
struct evidence {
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
struct reading {
    uint32_t number; /* the reflector's, of that reply */
    uint32_t received;
    uint32_t replied;
};

struct closing {
    nanos_t accounted_at; /* when no test packet was pending any more, or NANOS_NEVER */
    nanos_t asked_at;
    unsigned answers;
    unsigned first_query; /* that was answered */
    unsigned last_query;
    struct reading readings[2]; /* from the first two answers */
    bool superseded;            /* the next numbers are a successor's, so no query may have them */
    bool over;
};

struct notes {
    unsigned tlvs; /* those that the requests carry */
    nanos_t now;
    struct evidence evidence;

    struct held_reply {
        union record_unit units[RECORD_MAX_UNITS];
        nanos_t until;
    } held[NOTES_MAX_HELD];
    unsigned held_first;
    unsigned held_count;
    /* By the reflector's number: the send time that the next reply told, or 0 if it told none. */
    struct follow_up {
        uint64_t stamp;
        uint32_t number;
        bool told;
    } follow_ups[NOTES_RECENT];

    bool has_reading;
    bool counts_other_packets; /* its counters do not move with its numbers */
    bool omits_own_reply;      /* from its count of those sent */
    uint32_t unsent_before;    /* received less replied, at the first reading */
    struct reading reading;    /* the latest; once settled, as at the end of the test packets */
    bool settled;

    struct closing closing;
    _Atomic unsigned queries_wanted; /* a release store; the control lcore sends them */
};

struct tally;

struct notes *notes_create(const struct dialect *dialect);

/* Takes a RECORD_NOTED_REPLY, and passes it to tally_arrived() now or later. */
void notes_take(struct tally *tally, const union record_unit *units);

/* For such a record once the meter has accepted it. */
void notes_count(struct tally *tally, const union record_unit *units);

/* Such a record's Direct Measurement, with the reply itself among those sent. */
struct reading notes_reading(struct notes *notes, const union record_unit *units);

/* Returns the time that the meter may reach. */
nanos_t notes_advance(struct tally *tally, nanos_t now);

/* Passes on every reply that waits. */
void notes_flush(struct tally *tally);

/* In the place of tally_is_done()'s own rules, once all that was sent has been recorded. */
bool notes_are_done(struct tally *tally);

static inline bool notes_want_queries(const struct notes *notes)
{
    return notes->tlvs & (TLV_BIT(TLV_FOLLOW_UP) | TLV_BIT(TLV_DIRECT_MEASUREMENT));
}

static inline struct reply_notes notes_in(const union record_unit *units)
{
    struct reply_notes notes;

    memcpy(&notes, &units[RECORD_NOTES_AT], sizeof(notes));
    return notes;
}

/* Takes the reply to a query, by the query's number from 0. */
void closing_hear(struct notes *notes, unsigned query, const union record_unit *units);

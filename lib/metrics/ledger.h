/* What was sent and when, kept exactly only for the packets that have not arrived in time.
 *
 * A packet is in flight until it or a later one arrives, or until Tmax passes. If it was passed
 * over it is then missing, until it arrives or the late window ends. For the packets that did
 * arrive there remain only coarse marks, against which to check a duplicate. */
#pragma once

#include "metrics/flights.h"
#include "metrics/meter.h"
#include "metrics/span.h"

/* Packets of one interval that were sent close together. */
struct mark {
    struct run run;
    nanos_t earliest;
    nanos_t latest;
    uint32_t interval;
};

struct ledger {
    struct flights in_flight;
    struct flights missing; /* all below those in flight */
    struct runs marks;
    nanos_t mark_until; /* a packet sent from then on needs a new mark */
    nanos_t mark_span;
    const struct meter_config *config;
    nanos_t origin;         /* where interval 1 starts */
    uint32_t interval;      /* of the latest packet */
    uint32_t last_interval; /* of the latest that was inside the range, or 0 */
    uint64_t first_seq;
    uint64_t next_seq;
    nanos_t first_time; /* undefined until something is sent */
    uint64_t expired_below;
    size_t expiry_hint;
};

enum whereabouts {
    PACKET_IMPOSSIBLE, /* never sent, or not at the time that it claims */
    PACKET_AWAITED,    /* in flight or missing */
    PACKET_ARRIVED,
    PACKET_FORGOTTEN, /* sent longer ago than Tmax and the late window */
};

void ledger_init(struct ledger *ledger, const struct meter_config *config, bool *out_of_memory);
void ledger_free(struct ledger *ledger);

void ledger_sent(struct ledger *ledger, const struct sent_event *event);

/* As flights_extend(), for packets that join the last mark. */
size_t ledger_sent_singly(struct ledger *ledger, const nanos_t *times, size_t count);

static inline bool ledger_claim_fits(const struct ledger *ledger, nanos_t claimed, nanos_t earliest,
                                     nanos_t latest)
{
    nanos_t slack = ledger->config->stamp_slack;

    return claimed == NANOS_UNDEFINED ||
           (claimed >= time_plus(earliest, -slack) && claimed <= time_plus(latest, slack));
}

/* Describes the packets of an arrival from seq on, as many as are alike. The send time of one that
 * has arrived before is an estimate, unless it had a mark to itself. */
enum whereabouts ledger_find(const struct ledger *ledger, const struct arrival_event *event,
                             uint64_t seq, struct sent_run *found);

/* Takes awaited packets, as ledger_find() gave them, that have arrived in time. */
void ledger_take(struct ledger *ledger, const struct run *packets);

/* Gives each run once, in order, that is awaited and was sent before a time. It stays missing. */
bool ledger_expire(struct ledger *ledger, nanos_t before, struct sent_run *expired);

/* Removes and gives the first expired run, if it was sent before a time. */
bool ledger_forget(struct ledger *ledger, nanos_t before, struct sent_run *forgotten);

/* Drops the marks of packets sent before a time. Returns a number below which all are forgotten. */
uint64_t ledger_drop_marks(struct ledger *ledger, nanos_t before);

/* The intervals numbered below the result can hold no packet sent from this time on. */
uint32_t ledger_intervals_ended(const struct ledger *ledger, nanos_t time);

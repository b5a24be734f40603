/* What was sent and when: the basis of loss (RFC 7680) and of matching an arrival to its sending.
 *
 *                now - Tmax - late_window      now - Tmax                              now
 *   older <-------------------|-------------------|-------------------------------------|
 *                 forgotten   | missing, expired: | missing: a later   | in_flight      |
 *                             | lost, and late if | packet has arrived |                |
 *                             | it comes now      |                    |                |
 *                             |<-------------- marks, of every packet ----------------->|
 *                                           expired_below                          next_seq
 *
 * in_flight and missing hold the exact send time of each packet that has not arrived in time. Of a
 * packet that did arrive only a coarse mark remains, against which to check a duplicate. */
#pragma once

#include "metrics/loss/in_flight.h"
#include "metrics/meter.h"
#include "metrics/span.h"

/* Packets of one interval that were sent close together. */
struct sent_mark {
    struct seq_range range;
    nanos_t earliest;
    nanos_t latest;
    uint32_t interval;
};

struct sent_log {
    struct in_flight in_flight;
    struct in_flight missing; /* all below those in flight */
    struct ranges marks;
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

enum packet_state {
    PACKET_IMPOSSIBLE, /* never sent, or not at the time that it claims */
    PACKET_AWAITED,    /* in flight or missing */
    PACKET_ARRIVED,
    PACKET_FORGOTTEN, /* sent longer ago than Tmax and the late window */
};

void sent_log_init(struct sent_log *sent_log, const struct meter_config *config,
                   bool *out_of_memory);
void sent_log_free(struct sent_log *sent_log);

void sent_log_add(struct sent_log *sent_log, const struct sent_event *event);

/* The fast path of sent_log_add(): as in_flight_extend(), for packets that fit the last mark. */
size_t sent_log_extend(struct sent_log *sent_log, const nanos_t *times, size_t count);

static inline bool sent_log_claim_fits(const struct sent_log *sent_log, nanos_t claimed,
                                       nanos_t earliest, nanos_t latest)
{
    nanos_t slack = sent_log->config->stamp_slack;

    return claimed == NANOS_UNDEFINED ||
           (claimed >= time_plus(earliest, -slack) && claimed <= time_plus(latest, slack));
}

/* Describes the packets of an arrival from seq on, as many as are alike. The send time of one that
 * has arrived before is the one that it claims, within its mark, or else is interpolated. */
enum packet_state sent_log_find(const struct sent_log *sent_log, const struct arrival_event *event,
                                uint64_t seq, struct sent_range *found);

/* Takes awaited packets, as sent_log_find() gave them, that have arrived in time. */
void sent_log_take(struct sent_log *sent_log, const struct seq_range *packets);

/* Gives the next range of awaited packets that was sent before a time: each range once, in order.
 * The packets stay in `missing`. */
bool sent_log_expire(struct sent_log *sent_log, nanos_t before, struct sent_range *expired);

/* Removes and gives the first expired range, if it was sent before a time. */
bool sent_log_forget(struct sent_log *sent_log, nanos_t before, struct sent_range *forgotten);

/* Drops the marks of packets sent before a time. Returns a number below which all are forgotten. */
uint64_t sent_log_drop_marks(struct sent_log *sent_log, nanos_t before);

/* The intervals numbered below the result can hold no packet sent from this time on. */
uint32_t sent_log_intervals_ended(const struct sent_log *sent_log, nanos_t time);

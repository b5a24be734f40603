/* Splits round trips through a reflector (RFC 5357) into the forward and the reverse direction.
 *
 * A stateful reflector numbers its own replies, so a gap in its numbers is a loss on the way back:
 *
 *   request's seq        0   1   2   3   4
 *   forward              |   x   |   |   |    seq 1 has no reply, and no number is missing: forward
 *   reflector's number   0       1   2   3
 *   reverse              |       |   x   |    seq 3 has no reply, and number 2 is missing: reverse
 *   reply (seq, number) 0,0     2,1     4,3
 *
 * Delays are counted as each reply arrives. Loss, and the forward direction's reordering and
 * duplication, wait until no reply with a lower number can still come. Replies are then "settled",
 * a range of consecutive ones at a time, and attribution.h matches each gap to requests. */
#pragma once

#include "metrics/reordering/reorder.h"
#include "metrics/seq/seqset.h"
#include "metrics/two_way/attribution.h"
#include "metrics/two_way/far_clock.h"

struct split {
    const struct meter_config *config;
    struct sample *forward;
    struct sample *reverse;
    struct unseen *unseen;  /* by direction */
    nanos_t listened_until; /* NANOS_NEVER until the meter finishes */

    /* Kept as replies arrive. Numbers are the reflector's, extended to 64 bits. */
    struct ranges replies;
    struct reorder forward_ipdv;
    struct reorder reverse_order;
    struct seqset late_requests;
    struct seqset duplicated_replies;
    uint64_t highest_number; /* 0 before the first reply */
    uint64_t highest_number_seq;
    nanos_t first_duplicate_arrived; /* of the first reply to a second copy of a request */
    struct far_clock far_clock;
    bool requests_were_late; /* or may have been */
    bool saw_repeats;        /* more than one reply to a request, whatever their numbers */
    bool proven_stateful;
    bool contradicted;
    uint64_t negative_residence;
    uint64_t excessive_residence;
    bool has_end; /* see meter_reflector_ended() */
    uint32_t end_number;

    /* Kept as replies are settled, in the reflector's order. */
    struct attribution attribution;
    struct reorder forward_order;
    struct seqset duplicated_requests;
    uint64_t next_number; /* 0 before the first */
    uint64_t answered_end;
    nanos_t last_rx;   /* of the last reply, by the reflector's clock */
    nanos_t last_sent; /* the first request of the last range */
    uint32_t interval;
    bool restarted;
    uint64_t reorder_depth;
    uint64_t settled_replies;
    uint64_t missing_replies;
    uint64_t out_of_order; /* replies to reordered or duplicated requests */
    uint64_t checkpoint_seq;
    nanos_t checkpoint_time;
};

struct reply {
    const struct arrival_event *event;
    const struct sent_range *request;
    bool first; /* no reply to this request came before */
    bool late;  /* the round trip took longer than Tmax */
};

void split_init(struct split *split, const struct meter_config *config, struct sample *forward,
                struct sample *reverse, struct unseen *unseen);
void split_free(struct split *split);

void split_reply(struct split *split, const struct reply *reply);

/* Whether the last range of replies could be extended by a first reply, in time, that has this
 * reflector number and answers request seq of this interval. */
bool split_can_extend(const struct split *split, uint64_t seq, uint32_t interval, uint32_t number);

/* The fast path of split_reply(), after split_can_extend(), for replies to consecutive requests.
 * Adds the leading ones that fit the last range, and returns how many. The caller counts their
 * delays. */
size_t split_extend(struct split *split, const nanos_t *reflector_rx, const nanos_t *arrived,
                    size_t count);

/* Takes, in order, the requests that had no reply in time, once they are forgotten. */
void split_request_failed(struct split *split, const struct sent_range *sent,
                          enum singleton_fate fate);

/* When the last reply of the next range to settle arrived, or NANOS_NEVER if there is none. */
nanos_t split_next_arrived(const struct split *split);

/* Settles the first range. Every request that was sent before then and failed must have been
 * given. */
void split_settle_next(struct split *split, uint64_t first_seq);

/* Frees what concerns requests below forgotten_below, and closes the settled intervals below
 * ended. */
void split_advance(struct split *split, uint64_t forgotten_below, uint32_t ended);

/* Once every range is settled. */
void split_finish(struct split *split, uint32_t last_interval);

enum split_status split_status(const struct split *split);

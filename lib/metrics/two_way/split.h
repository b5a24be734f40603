/* Splits round trips through a reflector into the forward and the reverse direction.
 *
 * Delays are counted as each reply arrives. What depends on the reflector's order waits until no
 * reply with a lower number can still come, in runs of replies that were in step. */
#pragma once

#include "metrics/order/reorder.h"
#include "metrics/seq/seqset.h"
#include "metrics/two_way/attribution.h"

struct split {
    const struct meter_config *config;
    struct sample *forward;
    struct sample *reverse;

    /* Kept as replies arrive. Numbers are the reflector's, extended to 64 bits. */
    struct ranges replies;
    struct reorder forward_pairs;
    struct reorder reverse_order;
    struct seqset late_requests;
    struct seqset duplicated_replies;
    uint64_t highest_number; /* 0 before the first reply */
    uint64_t highest_number_seq;
    nanos_t first_copy_arrived; /* of the first reply to a second copy of a request */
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
    nanos_t last_sent; /* the first request of the last run */
    uint32_t interval;
    uint64_t reorder_depth;
    uint64_t settled_replies;
    uint64_t missing_replies;
    uint64_t out_of_step; /* replies to reordered or duplicated requests */
    uint64_t checkpoint_seq;
    nanos_t checkpoint_time;
};

struct reply {
    const struct arrival_event *event;
    const struct sent_range *request;
    bool first; /* no reply to this request came before */
    bool late;  /* the round trip was */
};

void split_init(struct split *split, const struct meter_config *config, struct sample *forward,
                struct sample *reverse);
void split_free(struct split *split);

void split_reply(struct split *split, const struct reply *reply);

/* Whether a first reply with this number, in time, to request seq of an interval would be the
 * next of the last run of replies. */
bool split_is_in_step(const struct split *split, uint64_t seq, uint32_t interval, uint32_t number);

/* For such replies to consecutive requests, whose delays the caller counts: adds those from the
 * first on that can join the run, and returns how many. */
size_t split_keep_step(struct split *split, const nanos_t *reflector_rx, const nanos_t *arrived,
                       size_t count);

/* Takes, in order, the requests that had no reply in time, once they are forgotten. */
void split_request_failed(struct split *split, const struct sent_range *sent,
                          enum singleton_fate fate);

/* When the last reply of the next run to settle arrived, or NANOS_NEVER if there is no run. */
nanos_t split_next_arrived(const struct split *split);

/* Settles that run. Every request that was sent before then and failed must have been given. */
void split_settle_next(struct split *split, uint64_t first_seq);

/* Frees what concerns requests below forgotten_below, and closes the settled intervals below
 * ended. */
void split_advance(struct split *split, uint64_t forgotten_below, uint32_t ended);

/* Once every run is settled. */
void split_finish(struct split *split, uint32_t last_interval);

enum split_status split_status(const struct split *split);

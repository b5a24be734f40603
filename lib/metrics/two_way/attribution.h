/* Decides in which direction the requests without a reply were lost.
 *
 * Each reflector number that never came back is a lost reply, and is matched to one such request.
 * The requests left over were lost on the way out. The totals do not depend on which request a
 * number is matched to; intervals and loss periods do, so the nearest is preferred. */
#pragma once

#include "metrics/loss/sent_log.h"
#include "metrics/sample.h"
#include "metrics/unseen.h"

enum request_fate {
    REQUEST_UNANSWERED,
    REQUEST_UNDECIDED, /* unanswered, but the run ended within Tmax */
    REQUEST_LATE,      /* its reply shows that it reached the reflector after Tmax */
};

/* Consecutive reflector numbers that never came back, and the replies around them. */
struct number_gap {
    struct seq_range numbers;
    uint64_t seq_from;  /* above every request that the reflector answered before the gap */
    uint64_t seq_after; /* the request that it answered next */
    nanos_t time_after;
    /* The reflector took the gap's requests between these times by its own clock, which are
     * undefined at either end of the stream, and had answered them all by answered_by on ours. */
    nanos_t rx_before;
    nanos_t rx_after;
    nanos_t answered_by;
    nanos_t listened_until; /* or NANOS_NEVER */
    uint32_t interval;
    uint64_t reorder_depth; /* the furthest that a request has been seen to fall behind */
    nanos_t earliest; /* attribution_match() sets when the gap's first and last requests left */
    nanos_t latest;
    bool requests_were_late; /* some were seen to be, or may have been */
    bool may_be_duplicates;  /* the path has been seen to duplicate requests */
};

struct attribution {
    struct ranges requests;
    struct sample *forward;
    struct sample *reverse;
    struct unseen *unseen; /* by direction */
    uint64_t unmatched;

    /* Requests outside [known_from, known_end) may have had numbers beyond those that were seen. */
    uint64_t known_from;
    uint64_t known_end;
    /* So may those that were sent before early_until or from recent_from on, if they were
     * overtaken. They lose their direction where requests were seen to be reordered and replies to
     * be lost, and are otherwise only in doubt. */
    nanos_t early_until;
    nanos_t recent_from;
    bool reordered;
};

void attribution_init(struct attribution *attribution, struct sample *forward,
                      struct sample *reverse, struct unseen *unseen);
void attribution_free(struct attribution *attribution);

/* Requests come in the order of seq, and gaps in the order of their numbers. */
void attribution_add(struct attribution *attribution, const struct sent_range *sent,
                     enum request_fate fate);
void attribution_match(struct attribution *attribution, struct number_gap *gap);

/* Counts the requests sent before a time, which no gap will want. */
void attribution_settle(struct attribution *attribution, nanos_t before);

/* The first interval with a request that is not settled, or INTERVAL_AFTER. */
uint32_t attribution_open_interval(const struct attribution *attribution);

/* The statistics of one direction of a stream, for the whole run and for each interval.
 *
 * What is undefined or unknown is NANOS_UNDEFINED in a time, COUNT_UNKNOWN in a count and NAN in a
 * double. Ratios are fractions of 1. Delays have the systematic error removed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/nanos.h"
#include "metrics/meter.h"
#include "metrics/unseen.h"

#define COUNT_UNKNOWN UINT64_MAX

#define SUMMARY_MAX_BINS 48
#define SUMMARY_MAX_LOSS_PERIODS 100
#define SUMMARY_EXTENT_BINS 32

/* whole + fraction, with fraction in [0, 1). A double alone would lose nanoseconds once a far
 * clock is months off. Undefined if whole is NANOS_UNDEFINED. */
struct fine_nanos {
    nanos_t whole;
    double fraction;
};

/* received + lost = sent, where they are known. */
struct packet_counts {
    uint64_t sent;
    uint64_t received;
    uint64_t lost;
    uint64_t late;            /* of lost: the first copy came after Tmax */
    uint64_t timed;           /* of received: those in the delay figures; always known */
    uint64_t untimed;         /* of received: the others */
    uint64_t negative;        /* of timed: delay below zero; always known */
    uint64_t undecided;       /* not in sent: the run ended less than Tmax after they left */
    uint64_t unattributed;    /* not in sent: lost on a round trip, in an unknowable direction */
    uint64_t unsure_lost;     /* of lost: one direction's, which may have been in time */
    uint64_t unsure_received; /* of received: one direction's, which may have been late */
    /* One way. Where requests in a row were lost in both directions, only the totals are known: so
     * many of those that count as lost on the way out may have been lost on the way back, and the
     * reverse. */
    uint64_t may_be_reverse;
    uint64_t may_be_forward;
    double loss_ratio;
    /* The ratio if every undecided and unattributed packet was lost here. Leaving them out favours
     * the packets that arrived, so a verdict must hold for both ratios. */
    double loss_ratio_at_most;
};

/* Lost packets are left out (RFC 8912), except where a name says otherwise. */
struct delay_figures {
    nanos_t min; /* the same in both conventions */
    nanos_t max;
    struct fine_nanos mean;
    struct fine_nanos median;
    struct fine_nanos median_with_losses;
    double stddev;
    nanos_t pdv_max;    /* RFC 5481 4.2: max - min */
    nanos_t resolution; /* 1 unless memory_limit widened the bins; a quantile is then a bin's top */
};

/* One percentile. with_losses counts a lost packet as infinite (RFC 7679 5.1). */
struct percentile_figures {
    nanos_t delay;
    nanos_t with_losses;
    nanos_t pdv;
};

/* The share of packets whose delay is at most a threshold (RFC 7679 5.4). */
struct inverse_percentile {
    double of_received;
    double with_losses;
};

/* RFC 5481 4.1, in variation/ipdv.c. A pair is in the interval of its second packet. */
struct ipdv_figures {
    uint64_t pairs;
    nanos_t min;
    nanos_t max;
    nanos_t range;
    double mean_absolute;
};

/* RFC 3357, in loss/periods.c. A period, whole, is in the interval in which it began. */
struct loss_figures {
    uint64_t periods;
    uint64_t length_min; /* in packets */
    uint64_t length_max;
    double length_mean;
    uint64_t distance_min; /* from the last loss of one period to the first of the next */
    uint64_t distance_max;
    double distance_mean;
    uint64_t noticeable;    /* unknown without a loss_constraint */
    double noticeable_rate; /* of lost packets */
};

/* RFC 4737, in reordering/reorder.c. */
struct reordering_figures {
    uint64_t reordered;
    double ratio; /* of received packets */
    uint64_t extent_max;
    double extent_mean;
    nanos_t late_time_max;
    double late_time_mean;
};

/* RFC 5560, in duplication/duplicates.c. */
struct duplication_figures {
    uint64_t duplicates; /* extra copies within Tmax */
    uint64_t replicated; /* packets that had any */
    double fraction;
    double replicated_rate;
};

/* What the whole run and each interval have alike. */
struct figures {
    struct packet_counts packets;
    struct delay_figures delay;
    struct percentile_figures percentiles[METER_MAX_PERCENTILES]; /* as in statistics_wanted */
    struct inverse_percentile inverse[METER_MAX_THRESHOLDS];
    struct ipdv_figures ipdv;
    struct loss_figures loss;
    struct reordering_figures reordering;
    struct duplication_figures duplication;
};

struct interval_summary {
    nanos_t start; /* it lasts meter_config.interval */
    struct figures figures;
};

/* Delays from low to high, both included. Bins adjoin, and widen along a long tail. */
struct display_bin {
    nanos_t low;
    nanos_t high;
    uint64_t count;
};

struct loss_period {
    uint64_t seq; /* of its first packet; the reflector's number in the reverse direction */
    nanos_t time; /* when that packet, or the request that it answered, was sent */
    uint64_t length;
};

struct direction_summary {
    struct figures figures;
    struct display_bin bins[SUMMARY_MAX_BINS];
    unsigned bin_count;
    struct loss_period periods[SUMMARY_MAX_LOSS_PERIODS]; /* the first ones */
    unsigned period_count;
    /* extents[i] packets had extent i + 1; the last also holds all greater extents. All zero if
     * reordering is unknown. */
    uint64_t extents[SUMMARY_EXTENT_BINS];
};

/* Whether the reflector's numbers tell the two directions apart. If they do not and anything was
 * lost, the counts of one_way and reverse are unknown; so are any reordering and duplication. */
enum split_status {
    SPLIT_KNOWN,
    SPLIT_NO_REPLY,
    SPLIT_NOT_STATEFUL, /* every reply had the sender's number */
    SPLIT_INCONSISTENT, /* a counter shared with other senders, or a restart */
};

enum tick_evidence {
    TICK_POSSIBLE, /* the stamps keep step with a regular schedule, as a fine clock's would too */
    TICK_LIKELY,
    TICK_PROVEN, /* the clock stood still within some replies, and jumped within others */
};

/* The greatest step that divides the differences between a reflector's stamps, or 0. */
struct far_tick {
    nanos_t step;
    enum tick_evidence evidence;
};

struct reflector_summary {
    struct far_tick tick;
    bool ends_unanswered; /* the last request had no reply in time */
    bool late_requests;   /* some reached the reflector after Tmax, or may have */
    bool saw_copies;      /* a request was answered twice, or without numbers may have been */
    enum split_status split;
    bool loss_unknown; /* one_way and reverse have no received and lost, because of `split` */
    /* Requests were duplicated and replies lost. A lost reply to a copy can pass for one to a lost
     * request, so forward loss and duplicates may be too low. */
    bool split_ambiguous;
    uint64_t negative_residence;  /* replies with t3 < t2 */
    uint64_t excessive_residence; /* replies with t3 - t2 > t4 - t1 */
    nanos_t clock_offset;         /* far clock less ours, if the least delays each way are equal */
};

enum loss_convention { LOSSES_LEFT_OUT, LOSSES_INFINITE };

/* After meter_finish(). NULL for a direction that this kind of meter lacks. The meter owns it. */
const struct direction_summary *meter_summary(const struct meter *meter, enum direction direction);

/* After meter_finish(). Any percentile by RFC 2330 11.3; percent has at most 7 decimals. */
nanos_t meter_quantile(const struct meter *meter, enum direction direction, double percent,
                       enum loss_convention convention);

/* After meter_finish(). The rank-th smallest delay, from 1, and how many are at most a threshold.
 */
nanos_t meter_ranked(const struct meter *meter, enum direction direction, uint64_t rank);
uint64_t meter_count_up_to(const struct meter *meter, enum direction direction, nanos_t threshold);

/* After meter_finish(). */
const struct unseen *meter_unseen(const struct meter *meter, enum direction direction);

/* When the first packet left, or NANOS_UNDEFINED. */
nanos_t meter_first_sent(const struct meter *meter);

/* For METER_REFLECTED; final after meter_finish(). */
struct reflector_summary meter_reflector(const struct meter *meter);

/* How many intervals have closed, at any time. After meter_finish() they run from t0 (or the one
 * that holds `from`) to the last packet sent, and every direction has as many. */
size_t meter_interval_count(const struct meter *meter, enum direction direction);

struct distribution;

/* Called as each interval closes, by whichever thread has the meter then. It may read the interval
 * with meter_interval(), and query `delays`, which has had distribution_finish(). */
struct interval_watcher {
    void (*closed)(void *arg, const struct meter *meter, enum direction direction, size_t index,
                   const struct distribution *delays);
    void *arg;
};

void meter_watch(struct meter *meter, struct interval_watcher watcher);

/* Until meter_finish(), a closed interval's delays are final, but it may yet gain late packets or
 * the rest of a loss period, and a reflector's split may change status. */
struct interval_summary meter_interval(const struct meter *meter, enum direction direction,
                                       size_t index);

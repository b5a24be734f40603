/* The range in which each true figure of a sample lies, given all that was not seen and the
 * instrument's error. Verdicts and every output take their ranges from here. docs/sla.md has the
 * rules as formulas. */
#pragma once

#include "result/trial_result.h"
#include "result/verdict/check.h"

/* One direction of one stream. */
struct stream_direction {
    const struct trial_result *result;
    const struct stream_result *stream;
    enum direction direction;
};

/* Counts of packets. Of sent + open packets, from lost - tester - unsure_lost to
 * lost + open + unsure_received were lost by the path. */
struct loss_evidence {
    bool split;  /* false if only the round trip's losses are known, and are then all `open` */
    double sent; /* of known fate */
    double lost;
    double undecided; /* together, these are the open ones */
    double unattributed;
    double tester;          /* of lost: may be the tester's own drops */
    double unsure_lost;     /* of lost: may have been in time, or lost in the other direction */
    double unsure_received; /* of the others: may have been late, or never have arrived */
};

struct loss_evidence loss_evidence_of(struct stream_direction of);

/* Packets that lacked a stamp and came after Tmax. A table writes them as lost. */
double late_without_stamp(const struct stream_result *stream);

/* Of the lost rows of a table, how many may have arrived after all. */
double unsure_rows(const struct stream_result *stream);

/* For a reflector: whether requests that count as lost may have reached it after Tmax. Their
 * replies then belong to the way back, though the tester may no longer have listened. */
bool requests_may_be_late(const struct stream_result *stream);

/* The fewest that were lost by the path. */
double loss_at_least(const struct loss_evidence *evidence);

/* Each sets the check's value and widens it. For a time, the check has its metric ("delay" or
 * "pdv") and statistic. */
void range_of_loss(struct stream_direction of, struct check *check);
void range_of_time(struct stream_direction of, struct check *check);

/* How many of the direction's packets may have a delay that is in none of its figures. */
double range_untimed(struct stream_direction of);

/* The packets that a direction delivered within Tmax, and the time that it took: that of their
 * sending, or from the first arrival to the last if that is longer. Each has its range. */
struct delivery {
    double packets;
    double fewest;
    double most;
    double seconds;
    double shortest;
    double longest;
    nanos_t first; /* of the arrivals that were seen; 0 without any */
    nanos_t last;
};

struct delivery delivery_of(struct stream_direction of);

/* A direction's entry in its stream's `ranges`. */
json_t *ranges_to_json(struct stream_direction of);

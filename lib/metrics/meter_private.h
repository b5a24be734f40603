/* The meter's state, shared by the code that feeds it and the code that reads it. */
#pragma once

#include "metrics/loss/sent_log.h"
#include "metrics/reordering/reorder.h"
#include "metrics/seq/seqset.h"
#include "metrics/two_way/split.h"

struct meter {
    bool out_of_memory;
    bool finished;
    struct meter_config config; /* with its defaults filled in */
    struct sent_log sent_log;
    struct sample *path; /* the direction from this appliance's sending to its receiving */
    struct reorder order;
    struct seqset late;
    struct seqset duplicated;
    uint64_t undecided_from; /* packets from here on had less than Tmax when the run ended */

    /* Running totals of `path`. */
    uint64_t sent;
    uint64_t received;
    uint64_t lost;

    struct split split;
    struct unseen unseen[DIRECTION_COUNT];
    struct sample samples[DIRECTION_COUNT];

    bool merged; /* it is the sum of other meters: see merge.h */
    enum split_status merged_status;
};

static inline struct unseen *path_unseen(struct meter *meter)
{
    return &meter->unseen[meter->config.kind == METER_ONE_WAY ? DIRECTION_ONE_WAY
                                                              : DIRECTION_ROUND_TRIP];
}

static inline enum split_status meter_split_status(const struct meter *meter)
{
    return meter->merged ? meter->merged_status : split_status(&meter->split);
}

/* Takes out of the finished one-way summaries whatever the reflector's numbers do not prove. */
void meter_withhold_unproven(struct meter *meter);

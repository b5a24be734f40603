/* A stats lcore: drains the workers' record rings into the flow_stats of its share of the flows. */
#pragma once

#include <pthread.h>

#include "engine/lcore_cmd.h"
#include "engine/trial.h"
#include "port/eal/eal.h"

#define STATS_BATCH_UNITS 4096

/* What the control lcore may know of a running trial. */
struct trial_progress {
    bool sending;
    bool done; /* every packet is accounted for */
    struct meter_progress flows[SETTINGS_MAX_STREAMS];
};

static inline void progress_add_counts(struct meter_progress *sum, struct meter_progress part)
{
    sum->sent += part.sent;
    sum->received += part.received;
    sum->lost += part.lost;
    sum->pending += part.pending;
}

void trial_progress_clear(struct trial_progress *progress);

/* The flows that have had one index: see flow_replace.h. */
struct flow_chain {
    struct flow *oldest; /* the oldest that is not retired */
    struct meter_progress retired;
};

struct stats {
    struct lcore_cmd_ring cmds;
    struct rte_ring *rings[EAL_MAX_WORKERS];
    nanos_t ticks[EAL_MAX_WORKERS];
    unsigned ring_count;
    unsigned shard;
    const struct trial *trial;
    nanos_t reached; /* all before this is in its meters */
    struct flow_chain chains[SETTINGS_MAX_STREAMS];
    nanos_t advanced;
    pthread_mutex_t lock; /* of progress */
    struct trial_progress progress;
};

/* An lcore's main function. It returns on CMD_QUIT. */
int stats_main(void *stats);

/* The steps of stats_main(). A poll returns the most units that any ring gave. */
void stats_begin(struct stats *stats, const struct trial *trial);
unsigned stats_poll(struct stats *stats);

/* Adds this lcore's flows to the progress. A subflow counts towards its stream. */
void stats_progress(struct stats *stats, struct trial_progress *progress);

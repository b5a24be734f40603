/* The stats lcore: drains the workers' rings into the flows' tallies. */
#pragma once

#include <pthread.h>

#include "engine/mailbox.h"
#include "engine/trial.h"
#include "port/eal.h"

#define STATS_BATCH_UNITS 4096

/* What the control lcore may know of a running trial. */
struct trial_progress {
    bool sending;
    bool done; /* every packet is accounted for */
    struct meter_progress flows[SETTINGS_MAX_STREAMS];
};

/* The flows that have had one index: see succession.h. */
struct lineage {
    struct flow *oldest; /* that is not retired */
    struct meter_progress retired;
};

struct stats {
    struct mailbox mailbox;
    struct rte_ring *rings[EAL_MAX_WORKERS];
    nanos_t ticks[EAL_MAX_WORKERS];
    unsigned ring_count;
    struct trial *trial;
    struct lineage lines[SETTINGS_MAX_STREAMS];
    nanos_t advanced;
    pthread_mutex_t lock; /* of progress */
    struct trial_progress progress;
    union record_unit batch[STATS_BATCH_UNITS + RECORD_MAX_UNITS];
};

/* An lcore's main function. It returns on ORDER_QUIT. */
int stats_main(void *stats);

void stats_progress(struct stats *stats, struct trial_progress *progress);

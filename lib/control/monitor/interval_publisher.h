/* Takes each interval of a run, as it closes, to the events, the monitor and the journal. The stats
 * lcore only copies it onto a list; the control lcore, which calls these, does the rest. */
#pragma once

#include <sys/queue.h>

#include "control/appliance.h"
#include "control/store/journal.h"
#include "procedure/measure/reconfigure.h"

STAILQ_HEAD(closed_intervals, closed_interval);

struct interval_publisher {
    struct appliance *appliance;
    const char *run_id;
    int64_t rounds_before; /* of this run, before publisher_begin() */
    struct publisher_round {
        struct journal journal;
        unsigned entry_count;
        SLIST_HEAD(, publisher_entry) entries;
    } rounds[ROUNDS_MAX_OPEN];

    pthread_mutex_t lock;
    struct closed_intervals closed;
};

void publisher_begin(struct interval_publisher *publisher, struct appliance *appliance,
                     const struct run *run);

/* step is the procedure's, or NULL. */
void publisher_open(struct interval_publisher *publisher, const struct opening *opening,
                    const char *step);

void publisher_drain(struct interval_publisher *publisher);

/* Call it after publisher_drain(), once the round's result is stored. round counts from 0. */
void publisher_end_round(struct interval_publisher *publisher, unsigned round);

/* Ends every round that is still open. */
void publisher_end(struct interval_publisher *publisher);

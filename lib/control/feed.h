/* Takes each interval of a run, as it closes, to the events, the monitor and the journal. The stats
 * lcore only copies it onto a list; the control lcore, which calls these, does the rest. */
#pragma once

#include <sys/queue.h>

#include "control/appliance.h"
#include "control/journal.h"
#include "procedure/relay.h"

STAILQ_HEAD(closed_intervals, closed_interval);

struct feed {
    struct appliance *appliance;
    const char *run_id;
    int64_t rounds_before; /* of this run, before the feed began */
    struct feed_round {
        struct journal journal;
        unsigned entry_count;
        SLIST_HEAD(, feed_entry) entries;
    } rounds[RELAY_MAX_ROUNDS];

    pthread_mutex_t lock;
    struct closed_intervals closed;
};

void feed_begin(struct feed *feed, struct appliance *appliance, const json_t *record);

/* step is the procedure's, or NULL. */
void feed_open(struct feed *feed, const struct opening *opening, const char *step);

void feed_drain(struct feed *feed);

/* Once its result has been stored and the feed drained. round is as in struct opening. */
void feed_end_round(struct feed *feed, unsigned round);

/* The same for all that are left. */
void feed_end(struct feed *feed);

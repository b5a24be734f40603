/* Carries each interval of a run, as it closes, from the stats lcores to a thread that may wait for
 * a disk. The lcores only put a copy on a list. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "control/monitor/monitor.h"
#include "procedure/daemon_hooks.h"
#include "procedure/measure/round.h"

/* One entry of a result's `streams`. */
struct feed_entry {
    SLIST_ENTRY(feed_entry) link;
    struct interval_feed *feed;
    unsigned round;                /* from 0 */
    unsigned number;               /* within its round, from 0 */
    json_t *context;               /* a result's, with this entry as its only stream */
    json_t *stream;                /* that stream */
    char step[SETTINGS_TEXT_SIZE]; /* the procedure's, or empty */
    struct statistics_wanted wanted;
    nanos_t e[DIRECTION_COUNT];
};

/* An entry's beginning, or one of its intervals. */
struct feed_item {
    STAILQ_ENTRY(feed_item) link;
    struct feed_entry *entry;
    bool opens;
    enum direction direction;
    struct interval_summary summary;
    uint64_t up_to[MONITOR_BUCKETS]; /* packets with a delay of at most monitor_bounds[i] */
};

struct interval_feed {
    /* The control lcore's: the entries so far, of each round that may be open. */
    struct {
        unsigned round;
        unsigned count;
    } opened[ROUNDS_MAX_OPEN];

    SLIST_HEAD(, feed_entry) entries; /* the reader's */

    pthread_mutex_t lock;
    STAILQ_HEAD(, feed_item) items;
    size_t waiting;
    uint64_t dropped;
};

void interval_feed_init(struct interval_feed *feed);

/* On the control lcore. step is the procedure's, or NULL. */
void interval_feed_open(struct interval_feed *feed, const struct opening *opening,
                        const char *step);

/* The functions below are for the one thread that reads. */

/* Hands over all items, in order. Returns how many intervals have been dropped since the last call,
 * because the reader was held up for too long. */
uint64_t interval_feed_drain(struct interval_feed *feed,
                             void (*take)(void *arg, const struct feed_item *item), void *arg);

/* Frees the entries of the rounds up to this one. Their meters have ended, and are drained. */
void interval_feed_end_round(struct interval_feed *feed, unsigned round);

/* The same for all rounds. The feed is then ready for another run. */
void interval_feed_end_run(struct interval_feed *feed);

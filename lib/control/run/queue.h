/* The life of a run, from queued to ended. One runs at a time, the oldest that is due first.
 *
 * A run with rounds keeps its ID, and each round that ends becomes a run of its own. */
#pragma once

#include <stdatomic.h>

#include "control/store/run_store.h"

#define QUEUE_MAX_RUNS 32 /* queued or running */

struct queue {
    struct run_store *runs;
    atomic_bool stop;  /* a client wants the running one stopped */
    atomic_bool grown; /* a run has ended since the operator's limits were last applied */
};

/* Release the `record` of a run that is returned here with json_decref(). */

/* Returns the new run, which has no record if the queue is full. */
struct run queue_add(struct queue *queue, json_t *request, const struct job *job);

/* Ends a queued run, and asks a running one to. */
void queue_stop(struct queue *queue, const char *id);

/* Later rounds, also after a restart, use this request. False if the run is no longer in `state`.
 */
bool queue_change(struct queue *queue, const char *id, enum run_state state, json_t *request);

/* Only the run writer (run_writer.h) calls the functions below, once the daemon has started. */

/* Marks the oldest due run as running, and returns it. It has no record if none is due. */
struct run queue_take(struct queue *queue, nanos_t now);

/* Stores a round while the run goes on. Returns the round. */
struct run queue_add_round(struct queue *queue, const char *id, const struct run_ending *ending);

/* Ends the run, or queues its next round. Store the last round first, with queue_add_round(). */
void queue_end(struct queue *queue, const char *id, const struct run_ending *ending, nanos_t now);

/* The life of a run, from queued to ended. One runs at a time, the oldest that is due first.
 *
 * A run with rounds keeps its ID, and each round that ends becomes a run of its own. */
#pragma once

#include <stdatomic.h>

#include "control/run/job.h"
#include "control/store/run_store.h"

#define QUEUE_MAX_RUNS 32 /* queued or running */

struct queue {
    struct run_store *runs;
    atomic_bool stop; /* a client wants the running one stopped */
};

/* How a round, or a run without rounds, came out. */
struct run_ending {
    const char *state;    /* "finished", "stopped" or "failed" */
    const json_t *result; /* or NULL */
    const char *error;    /* or NULL */
};

/* Returns the new record, or NULL if the queue is full. */
json_t *queue_add(struct queue *queue, const json_t *request, const struct job *job);

/* Ends a queued run, and asks a running one to. */
void queue_stop(struct queue *queue, const char *id);

/* Later rounds, also after a restart, use this request. False if the run is no longer in `state`.
 */
bool queue_change(struct queue *queue, const char *id, const char *state, json_t *request);

/* The rest are for the one thread that runs them. */

/* The record of the run that is now running, or NULL if none is due. */
json_t *queue_take(struct queue *queue, nanos_t now);

/* The record of a run that repeats, once this round of it has ended. */
json_t *queue_count_round(const json_t *parent, const json_t *round);

/* Stores a round while the run goes on. Returns the round's record. */
json_t *queue_add_round(struct queue *queue, const char *id, const struct run_ending *ending);

/* Ends the run, or queues its next round. Store the last round first, with queue_add_round(). */
void queue_end(struct queue *queue, const char *id, const struct run_ending *ending, nanos_t now);

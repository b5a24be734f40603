/* Every run, in memory and in the state directory. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "control/run/run.h"

/* How much memory the results that a full disk has refused may take. */
#define RUNS_MAX_UNSAVED_BYTES (64 << 20)

TAILQ_HEAD(run_list, run_entry);

struct run_store {
    const struct store *store;
    const struct serve_settings *limits;
    pthread_mutex_t writing; /* held for a whole change, with its writes to disk */
    uint64_t last_id;

    /* To change what follows, hold both mutexes; to read it, either. `lock` is held briefly. */
    pthread_mutex_t lock;
    struct run_list all;    /* oldest first */
    struct run_list active; /* queued or running, oldest first */
    size_t count;
    size_t active_count;
    json_t *unsaved; /* by ID, runs not yet on disk: the result's text, or null without one */
    struct error write_error; /* why the last write failed, while any run is unsaved */
};

/* Reads the stored records. One that it cannot read is left alone, with a warning. */
void run_store_open(struct run_store *runs, const struct store *store,
                    const struct serve_settings *limits, struct warnings *warnings);
void run_store_close(struct run_store *runs);

/* A function that returns a struct run gives a new reference to its `record`, for json_decref().
 * That is NULL if there is no such run. */
struct run run_store_get(struct run_store *runs, const char *id);
struct run run_store_newest(struct run_store *runs);
struct run run_store_first_due(struct run_store *runs, nanos_t now);

/* *queued gets the number of the other active runs. */
struct run run_store_running(struct run_store *runs, size_t *queued);

/* The records of the newest `most` runs, and of older ones that are active, oldest first. */
json_t *run_store_list(struct run_store *runs, size_t most);

/* The "storage" of GET /api/v1/status. */
json_t *run_store_storage(struct run_store *runs);

/* The text of the run's result, or of its latest round's, to be freed. NULL if there is none. */
char *run_store_result_text(struct run_store *runs, const struct run *run);

/* CLOCK_REALTIME, in which the times of a run are given. */
nanos_t run_store_now(void);

/* Tries again to write the unsaved runs. */
void run_store_retry(struct run_store *runs);

/* Hold `writing` to call any function below. */

/* A run with a new ID, to be filled in and put. */
struct run run_store_new(struct run_store *runs);

/* Writes a run, with its result unless that is NULL, and then lets other threads see it. *run gets
 * the new record in place of its old one. What cannot be written stays in memory. The oldest ended
 * runs are removed as the operator's limits demand. */
void run_store_put(struct run_store *runs, struct run *run, const json_t *result);
int run_store_remove(struct run_store *runs, const char *id, struct error *err);

/* Every run: its record in memory, and with its result in the database. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "control/run/run.h"
#include "control/store/interval_log.h"

/* How much memory the results that a full disk has refused may take, once compressed. */
#define RUNS_MAX_UNSAVED_BYTES (64 << 20)

TAILQ_HEAD(run_list, run_entry);

struct run_store {
    struct store *store;
    pthread_mutex_t writing; /* held for a whole change, with its writes to disk */
    int64_t last_id;
    _Atomic bool has_v1_files; /* the state directory is not yet wholly migrated */
    unsigned repairs;          /* of the database, when the records were last written anew */

    /* To change what follows, hold both mutexes; to read it, either. `lock` is held briefly. */
    pthread_mutex_t lock;
    struct run_list all;    /* oldest first */
    struct run_list active; /* queued or running, oldest first */
    struct run_list
        unsaved; /* not yet in the database as they are, in the order of their changes */
    size_t count;
    size_t active_count;
    struct error write_error; /* why the last write failed; STATUS_OK once all is written */
};

/* Reads the stored records, also those of state version 1. */
void run_store_open(struct run_store *runs, struct store *store, struct warnings *warnings);
void run_store_close(struct run_store *runs);

/* Any thread may call the functions down to run_store_now(), which never wait for the disk.
 *
 * A function that returns a struct run gives a new reference to its `record`, for json_decref().
 * That is NULL if there is no such run. */
struct run run_store_get(struct run_store *runs, const char *id);
struct run run_store_first_due(struct run_store *runs, nanos_t now);

/* *queued gets the number of the other active runs. */
struct run run_store_running(struct run_store *runs, size_t *queued);

/* The records of the newest `most` runs, and of older ones that are active, oldest first. */
json_t *run_store_list(struct run_store *runs, size_t most);

/* The runs that have ended, oldest first, for run_store_release(). */
struct run *run_store_ended(struct run_store *runs, size_t *count);
void run_store_release(struct run *list, size_t count);

/* CLOCK_REALTIME, in which the times of a run are given. */
nanos_t run_store_now(void);

/* The "storage" of GET /api/v1/status. */
json_t *run_store_storage(struct run_store *runs);

/* The text of the run's result, or of its latest round's, to be freed. If there is none, the status
 * is STATUS_BAD_INPUT, and if it is damaged, another. */
char *run_store_result_text(struct run_store *runs, const struct run *run, struct error *err);

/* Writes unsaved runs for about a second, and returns how many are left that the state directory
 * does not hold in any form. `other_failure` is that of another write, or NULL. */
size_t run_store_retry(struct run_store *runs, const struct error *other_failure);

/* The key of the run's intervals in the interval log. */
struct round_key run_round_key(const struct run *run);

/* A result that is ready for run_store_put(). To make one is slow, so do it before locking. */
struct prepared_result {
    json_t *digest; /* NULL for no result */
    struct packed packed;
    bool rolled_up;
};

/* Takes NULL. */
struct prepared_result run_store_prepare(const json_t *result);
void prepared_result_free(struct prepared_result *result);

/* Hold `writing` to call any function below. */

/* A run with a new ID, to be filled in and put. */
struct run run_store_new(struct run_store *runs);

/* Writes a run, with its result unless that is NULL, and then lets other threads see it. *run gets
 * the new record in place of its old one. What cannot be written stays in memory. The log of an
 * ended run's intervals goes in the same transaction, unless the result has rolled them up. */
void run_store_put(struct run_store *runs, struct run *run, struct prepared_result *result);
int run_store_remove(struct run_store *runs, const char *id, struct error *err);

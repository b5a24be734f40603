/* The record of every run, in memory and in the state directory.
 *
 * A record is the JSON that the API shows, with a digest in place of the result. It is never
 * altered, only replaced, so any thread may go on reading one that it was given. */
#pragma once

#include <pthread.h>

#include "control/store/store.h"
#include "settings/settings.h"

#define RUN_FORMAT "ippmeter-run/1"

/* Of results that a full disk has refused. */
#define RUNS_MAX_UNSAVED_BYTES (64 << 20)

struct run_store {
    const struct store *store;
    const struct serve_settings *limits;
    pthread_mutex_t writing; /* held through a change, and so through its writes */
    uint64_t last_id;

    pthread_mutex_t lock; /* of the rest; never held for long */
    json_t *records;      /* by ID, oldest first */
    json_t *active;       /* those that are queued or running */
    json_t *unsaved;      /* by ID: the text of a result, or null if only the record waits */
    struct error trouble; /* why the last write failed, while any waits */
};

/* Reads the stored records. One that it cannot read is left alone, with a warning. */
void run_store_open(struct run_store *runs, const struct store *store,
                    const struct serve_settings *limits, struct warnings *warnings);
void run_store_close(struct run_store *runs);

/* These give new references. run_store_get() gives NULL for an unknown ID. */
json_t *run_store_get(struct run_store *runs, const char *id);
json_t *run_store_active(struct run_store *runs);
json_t *run_store_newest(struct run_store *runs, size_t most);
json_t *run_store_latest(struct run_store *runs,
                         size_t most); /* those, and older ones that are active */
json_t *run_store_storage(struct run_store *runs);

/* The text of the record's result, or of its latest round's, to be freed. NULL if there is none. */
char *run_store_result_text(struct run_store *runs, const json_t *record);

const char *run_id(const json_t *record);
bool run_is(const json_t *record, const char *state);
bool run_is_active(const json_t *record);

/* A copy of record with the members of changes, which it consumes. */
json_t *run_amended(const json_t *record, json_t *changes);

/* The system's time. */
nanos_t run_store_now(void);

/* Tries again what could not be written. */
void run_store_retry(struct run_store *runs);

/* The rest are called with `writing` held. */

/* A record with a new ID, to be amended and put. */
json_t *run_store_blank(struct run_store *runs);

/* Stores a record, which it consumes, with its result unless that is NULL, and then shows it. What
 * cannot be written waits in memory. The oldest ended runs make room. */
void run_store_put(struct run_store *runs, json_t *record, const json_t *result);
int run_store_remove(struct run_store *runs, const char *id, struct error *err);

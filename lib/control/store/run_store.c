#include "control/store/run_store.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "result/json.h"

#define RECORD "runs/%s.run"
#define RESULT "runs/%s.json"
#define LAST_ID "last-id"
#define DUMP_FLAGS (JSON_COMPACT | JSON_REAL_PRECISION(15))

struct run_entry {
    TAILQ_ENTRY(run_entry) link;
    TAILQ_ENTRY(run_entry) active_link;
    struct run run;
};

nanos_t run_store_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return nanos_from_timespec(now);
}

/* Clients ask mostly for active and recent runs, so the search begins with those. */
static struct run_entry *find(struct run_store *runs, const char *id)
{
    struct run_entry *entry;

    for (entry = TAILQ_FIRST(&runs->active); entry; entry = TAILQ_NEXT(entry, active_link))
        if (strcmp(entry->run.id, id) == 0)
            return entry;
    for (entry = TAILQ_LAST(&runs->all, run_list); entry; entry = TAILQ_PREV(entry, run_list, link))
        if (strcmp(entry->run.id, id) == 0)
            break;
    return entry;
}

/* Lets other threads see the run. entry is NULL for a new run. An ended run stays ended. */
static void publish(struct run_store *runs, struct run_entry *entry, const struct run *run)
{
    bool is_new = !entry;

    if (is_new && !(entry = calloc(1, sizeof(*entry))))
        return;
    pthread_mutex_lock(&runs->lock);
    if (is_new)
        TAILQ_INSERT_TAIL(&runs->all, entry, link);
    if (is_new && run_is_active(run))
        TAILQ_INSERT_TAIL(&runs->active, entry, active_link);
    else if (run_is_active(&entry->run) && !run_is_active(run))
        TAILQ_REMOVE(&runs->active, entry, active_link);
    runs->count += is_new;
    runs->active_count += run_is_active(run) - run_is_active(&entry->run);
    json_decref(entry->run.record);
    entry->run = *run;
    json_incref(run->record);
    pthread_mutex_unlock(&runs->lock);
}

static void reserve_id(struct run_store *runs, const char *id)
{
    uint64_t number = id ? strtoull(id, NULL, 10) : 0;

    if (number > runs->last_id && number < INT64_MAX)
        runs->last_id = number;
}

static void load(struct run_store *runs, const char *id, struct warnings *warnings)
{
    struct store_path path = store_path(runs->store, RECORD, id);
    json_t *record = json_load_file(path.text, 0, NULL);
    struct run run = run_from_json(record);

    if (strcmp(json_text_at(record, "format", ""), RUN_FORMAT) == 0 && strcmp(run.id, id) == 0 &&
        json_at(record, "state"))
        publish(runs, NULL, &run);
    else
        warnings_add(warnings, "'%s' is no " RUN_FORMAT " record, so it is left alone", path.text);
    json_decref(record);
}

void run_store_open(struct run_store *runs, const struct store *store,
                    const struct serve_settings *limits, struct warnings *warnings)
{
    json_t *ids = store_list(store, "runs", ".run"), *results = store_list(store, "runs", ".json");
    char *last = store_read(store_path(store, LAST_ID).text);
    json_t *id;
    size_t i;

    *runs = (struct run_store){
        .store = store,
        .limits = limits,
        .writing = PTHREAD_MUTEX_INITIALIZER,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .all = TAILQ_HEAD_INITIALIZER(runs->all),
        .active = TAILQ_HEAD_INITIALIZER(runs->active),
        .unsaved = json_object(),
    };
    reserve_id(runs, last);
    json_array_foreach (results, i, id)
        reserve_id(runs, json_string_value(id));
    json_array_foreach (ids, i, id) {
        reserve_id(runs, json_string_value(id));
        load(runs, json_string_value(id), warnings);
    }
    free(last);
    json_decref(results);
    json_decref(ids);
}

void run_store_close(struct run_store *runs)
{
    for (struct run_entry *entry = TAILQ_FIRST(&runs->all), *next; entry; entry = next) {
        next = TAILQ_NEXT(entry, link);
        json_decref(entry->run.record);
        free(entry);
    }
    json_decref(runs->unsaved);
}

static struct run copy_and_unlock(struct run_store *runs, const struct run_entry *entry)
{
    struct run run = entry ? entry->run : (struct run){0};

    json_incref(run.record);
    pthread_mutex_unlock(&runs->lock);
    return run;
}

struct run run_store_get(struct run_store *runs, const char *id)
{
    pthread_mutex_lock(&runs->lock);
    return copy_and_unlock(runs, find(runs, id));
}

struct run run_store_newest(struct run_store *runs)
{
    pthread_mutex_lock(&runs->lock);
    return copy_and_unlock(runs, TAILQ_LAST(&runs->all, run_list));
}

struct run run_store_first_due(struct run_store *runs, nanos_t now)
{
    struct run_entry *entry;

    pthread_mutex_lock(&runs->lock);
    for (entry = TAILQ_FIRST(&runs->active); entry; entry = TAILQ_NEXT(entry, active_link))
        if (run_is_due(&entry->run, now))
            break;
    return copy_and_unlock(runs, entry);
}

struct run run_store_running(struct run_store *runs, size_t *queued)
{
    struct run_entry *entry;

    pthread_mutex_lock(&runs->lock);
    for (entry = TAILQ_FIRST(&runs->active); entry; entry = TAILQ_NEXT(entry, active_link))
        if (entry->run.state == RUN_RUNNING)
            break;
    *queued = runs->active_count - (entry != NULL);
    return copy_and_unlock(runs, entry);
}

json_t *run_store_list(struct run_store *runs, size_t most)
{
    json_t *list = json_array();
    struct run_entry *entry;

    pthread_mutex_lock(&runs->lock);
    size_t left = runs->count;
    for (entry = TAILQ_FIRST(&runs->all); entry; entry = TAILQ_NEXT(entry, link))
        if (left-- <= most || run_is_active(&entry->run))
            json_array_append(list, entry->run.record);
    pthread_mutex_unlock(&runs->lock);
    return list;
}

json_t *run_store_storage(struct run_store *runs)
{
    struct statvfs disk;
    bool known = statvfs(runs->store->folder, &disk) == 0;

    pthread_mutex_lock(&runs->lock);
    json_int_t waiting = (json_int_t)json_object_size(runs->unsaved);
    json_t *storage = json_pack(
        "{sI sI so ss?}", "runs", (json_int_t)runs->count, "unsaved", waiting, "free_bytes",
        known ? json_integer((json_int_t)disk.f_bavail * (json_int_t)disk.f_frsize) : json_null(),
        "error", waiting ? runs->write_error.message : NULL);
    pthread_mutex_unlock(&runs->lock);
    return storage;
}

char *run_store_result_text(struct run_store *runs, const struct run *run)
{
    const char *id = run->latest ? run->latest : run->id;

    pthread_mutex_lock(&runs->lock);
    const char *unsaved = json_string_value(json_object_get(runs->unsaved, id));
    char *text = unsaved ? strdup(unsaved) : NULL;
    pthread_mutex_unlock(&runs->lock);
    return text || !run->result ? text : store_read(store_path(runs->store, RESULT, id).text);
}

struct run run_store_new(struct run_store *runs)
{
    return run_from_json(json_pack("{so so}", "id", json_sprintf("%" PRIu64, ++runs->last_id),
                                   "created", json_instant(run_store_now())));
}

/* The result goes first, so that no record on disk refers to a result that is not there. */
static int write_files(const struct run_store *runs, const struct run *run,
                       const json_t *result_text, struct error *err)
{
    if (json_is_string(result_text) &&
        store_write(store_path(runs->store, RESULT, run->id).text, json_string_value(result_text),
                    json_string_length(result_text), err) < 0)
        return -1;

    char *text = json_dumps(run->record, DUMP_FLAGS);
    int status =
        text ? store_write(store_path(runs->store, RECORD, run->id).text, text, strlen(text), err)
             : error_no_memory(err);

    free(text);
    return status;
}

/* Gives the run a record that matches its fields, which then point into that record. */
static void serialise(struct run *run, bool stored)
{
    json_t *old = run->record;

    run->stored = stored;
    *run = run_from_json(run_to_json(run));
    json_decref(old);
}

/* Consumes result_text, a JSON string or null. run->stored says whether the files were written. */
static void save(struct run_store *runs, struct run *run, json_t *result_text)
{
    struct run_entry *entry = find(runs, run->id);
    struct error err;

    serialise(run, true);
    if (write_files(runs, run, result_text, &err) < 0)
        serialise(run, false);
    if (!run->stored && json_object_size(runs->unsaved) == 0)
        fprintf(stderr, "ippmeter: warning: %s; runs are kept in memory until that is mended\n",
                err.message);

    pthread_mutex_lock(&runs->lock);
    if (run->stored) {
        json_object_del(runs->unsaved, run->id);
    } else {
        json_object_set(runs->unsaved, run->id, result_text);
        runs->write_error = err;
    }
    pthread_mutex_unlock(&runs->lock);
    publish(runs, entry, run);
    json_decref(result_text);
}

/* Drops an ended run from memory. */
static void forget(struct run_store *runs, struct run_entry *entry)
{
    pthread_mutex_lock(&runs->lock);
    json_object_del(runs->unsaved, entry->run.id);
    TAILQ_REMOVE(&runs->all, entry, link);
    runs->count--;
    pthread_mutex_unlock(&runs->lock);
    json_decref(entry->run.record);
    free(entry);
}

static int remove_files(struct run_store *runs, const char *id, struct error *err)
{
    struct short_text last;
    struct error ignored;

    if ((unlink(store_path(runs->store, RESULT, id).text) < 0 && errno != ENOENT) ||
        (unlink(store_path(runs->store, RECORD, id).text) < 0 && errno != ENOENT))
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot remove the run's files: %s",
                         strerror(errno));

    /* The highest ID is kept in a file, so that it is not given out again after a restart. */
    snprintf(last.text, sizeof(last.text), "%" PRIu64, runs->last_id);
    if (strcmp(id, last.text) == 0)
        store_write(store_path(runs->store, LAST_ID).text, last.text, strlen(last.text), &ignored);
    return 0;
}

int run_store_remove(struct run_store *runs, const char *id, struct error *err)
{
    struct run_entry *entry = find(runs, id);
    int status = remove_files(runs, id, err);

    if (status == 0 && entry)
        forget(runs, entry);
    return status;
}

/* Removes the oldest ended runs while a limit is exceeded. `spared` is the ID of the run that has
 * just ended, which stays however large it is. */
static void prune(struct run_store *runs, const char *spared)
{
    uint64_t bytes = 0, unsaved = 0;
    struct run_entry *entry, *next;
    struct error ignored;

    for (entry = TAILQ_FIRST(&runs->all); entry; entry = TAILQ_NEXT(entry, link)) {
        bytes += entry->run.result_bytes;
        unsaved += json_string_length(json_object_get(runs->unsaved, entry->run.id));
    }
    for (entry = TAILQ_FIRST(&runs->all); entry; entry = next) {
        const struct run *run = &entry->run;
        size_t waiting = json_string_length(json_object_get(runs->unsaved, run->id));
        bool over = runs->count - runs->active_count > runs->limits->keep_runs ||
                    bytes > (uint64_t)runs->limits->keep_megabytes << 20 ||
                    (waiting && unsaved > RUNS_MAX_UNSAVED_BYTES);

        next = TAILQ_NEXT(entry, link);
        if (!over || run_is_active(run) || strcmp(run->id, spared) == 0)
            continue;
        bytes -= run->result_bytes;
        unsaved -= waiting;
        remove_files(runs, run->id, &ignored);
        forget(runs, entry);
    }
}

static json_t *digest_of(const json_t *result)
{
    static const char *const keys[] = {"format", "procedure", "complete", "simulated", "t0", "tf"};
    json_t *digest = json_object();

    for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
        json_object_set_new(digest, keys[i], json_deep_copy(json_object_get(result, keys[i])));
    json_object_update_new(
        digest, json_pack("{so?}", "verdict", json_deep_copy(json_at(result, "verdict"))));
    return digest;
}

void run_store_put(struct run_store *runs, struct run *run, const json_t *result)
{
    char *text = result ? json_dumps(result, DUMP_FLAGS) : NULL;
    json_t *digest = text ? digest_of(result) : NULL;

    if (text) {
        run->result = digest;
        run->result_bytes = (int64_t)strlen(text);
    }
    save(runs, run, text ? json_string_nocheck(text) : json_null());
    if (!run_is_active(run))
        prune(runs, run->latest ? run->latest : run->id);
    json_decref(digest);
    free(text);
}

void run_store_retry(struct run_store *runs)
{
    bool stored = true;

    if (pthread_mutex_trylock(&runs->writing) != 0)
        return;
    for (void *next; stored && (next = json_object_iter(runs->unsaved));) {
        struct run run = run_store_get(runs, json_object_iter_key(next));

        if (run.record)
            save(runs, &run, json_incref(json_object_iter_value(next)));
        stored = run.stored;
        json_decref(run.record);
    }
    pthread_mutex_unlock(&runs->writing);
}

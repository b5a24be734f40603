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

nanos_t run_store_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return nanos_from_timespec(now);
}

const char *run_id(const json_t *record)
{
    return json_text_at(record, "id", "");
}

bool run_is(const json_t *record, const char *state)
{
    return strcmp(json_text_at(record, "state", ""), state) == 0;
}

bool run_is_active(const json_t *record)
{
    return run_is(record, "queued") || run_is(record, "running");
}

json_t *run_amended(const json_t *record, json_t *changes)
{
    json_t *copy = json_copy((json_t *)record);

    json_object_update_new(copy, changes);
    return copy;
}

static void show(struct run_store *runs, json_t *record)
{
    pthread_mutex_lock(&runs->lock);
    json_object_set(runs->records, run_id(record), record);
    if (run_is_active(record))
        json_object_set(runs->active, run_id(record), record);
    else
        json_object_del(runs->active, run_id(record));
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

    if (strcmp(json_text_at(record, "format", ""), RUN_FORMAT) == 0 &&
        strcmp(run_id(record), id) == 0 && json_at(record, "state"))
        show(runs, record);
    else
        warnings_add(warnings, "'%s' is no " RUN_FORMAT " record, so it is left alone", path.text);
    json_decref(record);
}

void run_store_open(struct run_store *runs, const struct store *store,
                    const struct serve_settings *limits, struct warnings *warnings)
{
    json_t *ids = store_list(store, "runs", ".run"), *results = store_list(store, "runs", ".json");
    char *last = store_read(store_path(store, LAST_ID).text, NULL);
    json_t *id;
    size_t i;

    *runs = (struct run_store){
        .store = store,
        .limits = limits,
        .writing = PTHREAD_MUTEX_INITIALIZER,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .records = json_object(),
        .active = json_object(),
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
    json_decref(runs->records);
    json_decref(runs->active);
    json_decref(runs->unsaved);
}

static json_t *look_up(struct run_store *runs, const json_t *table, const char *id)
{
    pthread_mutex_lock(&runs->lock);
    json_t *found = json_incref(json_object_get(table, id));
    pthread_mutex_unlock(&runs->lock);
    return found;
}

json_t *run_store_get(struct run_store *runs, const char *id)
{
    return look_up(runs, runs->records, id);
}

static json_t *last_of(struct run_store *runs, json_t *table, size_t most, bool and_active)
{
    json_t *list = json_array(), *record;
    const char *id;

    pthread_mutex_lock(&runs->lock);
    size_t left = json_object_size(table);
    json_object_foreach (table, id, record)
        if (left-- <= most || (and_active && json_object_get(runs->active, id)))
            json_array_append(list, record);
    pthread_mutex_unlock(&runs->lock);
    return list;
}

json_t *run_store_active(struct run_store *runs)
{
    return last_of(runs, runs->active, SIZE_MAX, false);
}

json_t *run_store_newest(struct run_store *runs, size_t most)
{
    return last_of(runs, runs->records, most, false);
}

json_t *run_store_latest(struct run_store *runs, size_t most)
{
    return last_of(runs, runs->records, most, true);
}

json_t *run_store_storage(struct run_store *runs)
{
    struct statvfs disk;
    bool known = statvfs(runs->store->folder, &disk) == 0;

    pthread_mutex_lock(&runs->lock);
    json_int_t waiting = (json_int_t)json_object_size(runs->unsaved);
    json_t *storage = json_pack(
        "{sI sI so ss?}", "runs", (json_int_t)json_object_size(runs->records), "unsaved", waiting,
        "free_bytes",
        known ? json_integer((json_int_t)disk.f_bavail * (json_int_t)disk.f_frsize) : json_null(),
        "error", waiting ? runs->trouble.message : NULL);
    pthread_mutex_unlock(&runs->lock);
    return storage;
}

char *run_store_result_text(struct run_store *runs, const json_t *record)
{
    const char *id = json_text_at(record, "latest", run_id(record));
    json_t *waiting = look_up(runs, runs->unsaved, id);
    char *text = json_is_string(waiting) ? strdup(json_string_value(waiting))
                 : json_at(record, "result")
                     ? store_read(store_path(runs->store, RESULT, id).text, NULL)
                     : NULL;

    json_decref(waiting);
    return text;
}

json_t *run_store_blank(struct run_store *runs)
{
    return json_pack("{ss so sn sn sn so sn sn sn sn sn sn si sn sb si sn}", "format", RUN_FORMAT,
                     "id", json_sprintf("%" PRIu64, ++runs->last_id), "state", "procedure",
                     "description", "created", json_instant(run_store_now()), "due", "started",
                     "ended", "request", "parent", "latest", "rounds", 0, "error", "stored", true,
                     "bytes", 0, "result");
}

/* The result goes first, so that a record never speaks of one that is not there. */
static int write_files(const struct run_store *runs, const json_t *record,
                       const json_t *result_text, struct error *err)
{
    const char *id = run_id(record);

    if (json_is_string(result_text) &&
        store_write(store_path(runs->store, RESULT, id).text, json_string_value(result_text),
                    json_string_length(result_text), err) < 0)
        return -1;

    char *text = json_dumps(record, DUMP_FLAGS);
    int status =
        text ? store_write(store_path(runs->store, RECORD, id).text, text, strlen(text), err)
             : error_no_memory(err);
    free(text);
    return status;
}

/* Consumes both. result_text is a string or null. Returns whether they were written. */
static bool save(struct run_store *runs, json_t *record, json_t *result_text)
{
    struct error err;

    json_object_set_new(record, "stored", json_true());

    bool written = write_files(runs, record, result_text, &err) == 0;
    json_object_set_new(record, "stored", json_boolean(written));
    if (!written && json_object_size(runs->unsaved) == 0)
        fprintf(stderr, "ippmeter: warning: %s; runs are kept in memory until that is mended\n",
                err.message);

    pthread_mutex_lock(&runs->lock);
    if (written) {
        json_object_del(runs->unsaved, run_id(record));
    } else {
        json_object_set(runs->unsaved, run_id(record), result_text);
        runs->trouble = err;
    }
    pthread_mutex_unlock(&runs->lock);
    show(runs, record);
    json_decref(result_text);
    json_decref(record);
    return written;
}

static void forget(struct run_store *runs, const char *id)
{
    struct short_text key; /* id may belong to the record */

    snprintf(key.text, sizeof(key.text), "%s", id);
    pthread_mutex_lock(&runs->lock);
    json_object_del(runs->unsaved, key.text);
    json_object_del(runs->records, key.text);
    pthread_mutex_unlock(&runs->lock);
}

int run_store_remove(struct run_store *runs, const char *id, struct error *err)
{
    struct short_text last;
    struct error ignored;

    if ((unlink(store_path(runs->store, RESULT, id).text) < 0 && errno != ENOENT) ||
        (unlink(store_path(runs->store, RECORD, id).text) < 0 && errno != ENOENT))
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot remove the run's files: %s",
                         strerror(errno));

    /* Its ID must not come again after a restart. */
    snprintf(last.text, sizeof(last.text), "%" PRIu64, runs->last_id);
    if (strcmp(id, last.text) == 0)
        store_write(store_path(runs->store, LAST_ID).text, last.text, strlen(last.text), &ignored);
    forget(runs, id);
    return 0;
}

/* Spares the run that has just ended, however large. */
static void prune(struct run_store *runs, const char *spared)
{
    json_t *all = run_store_newest(runs, SIZE_MAX), *record;
    size_t count = json_array_size(all) - json_object_size(runs->active), i;
    uint64_t bytes = 0, unsaved = 0;
    struct error ignored;

    json_array_foreach (all, i, record) {
        bytes += json_integer_value(json_object_get(record, "bytes"));
        unsaved += json_string_length(json_object_get(runs->unsaved, run_id(record)));
    }
    json_array_foreach (all, i, record) {
        size_t waiting = json_string_length(json_object_get(runs->unsaved, run_id(record)));
        bool over = count > runs->limits->keep_runs ||
                    bytes > (uint64_t)runs->limits->keep_megabytes << 20 ||
                    (waiting && unsaved > RUNS_MAX_UNSAVED_BYTES);

        if (!over || run_is_active(record) || strcmp(run_id(record), spared) == 0)
            continue;
        if (run_store_remove(runs, run_id(record), &ignored) < 0)
            forget(runs, run_id(record));
        count--;
        bytes -= json_integer_value(json_object_get(record, "bytes"));
        unsaved -= waiting;
    }
    json_decref(all);
}

static json_t *digest_of(const json_t *result)
{
    static const char *const keys[] = {"format", "procedure", "complete", "simulated", "t0", "tf"};
    json_t *digest = json_object();

    for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
        json_object_set_new(digest, keys[i], json_deep_copy(json_object_get(result, keys[i])));
    json_object_set_new(digest, "verdict",
                        json_at(result, "verdict") ? json_deep_copy(json_at(result, "verdict"))
                                                   : json_null());
    return digest;
}

void run_store_put(struct run_store *runs, json_t *record, const json_t *result)
{
    char *text = result ? json_dumps(result, DUMP_FLAGS) : NULL;

    if (text) {
        json_object_set_new(record, "result", digest_of(result));
        json_object_set_new(record, "bytes", json_integer((json_int_t)strlen(text)));
    }
    save(runs, json_incref(record), text ? json_string_nocheck(text) : json_null());
    if (!run_is_active(record))
        prune(runs, json_text_at(record, "latest", run_id(record)));
    json_decref(record);
    free(text);
}

void run_store_retry(struct run_store *runs)
{
    if (pthread_mutex_trylock(&runs->writing) != 0)
        return;
    for (void *next; (next = json_object_iter(runs->unsaved));)
        if (!save(runs, json_copy(json_object_get(runs->records, json_object_iter_key(next))),
                  json_incref(json_object_iter_value(next))))
            break;
    pthread_mutex_unlock(&runs->writing);
}

/* The runs of run_store.h as the database holds them. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "control/intervals/roll_up.h"
#include "control/store/run_entry.h"
#include "control/store/state_v1.h"
#include "result/json.h"

#define RETRY_BUDGET SECOND

struct round_key run_round_key(const struct run *run)
{
    if (run->parent)
        return (struct round_key){run_number(run->parent), run->round};
    /* The rounds of a run that repeats own its intervals, and no round has the number 0. */
    return (struct round_key){run_number(run->id), run->rounds ? 0 : 1};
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

struct prepared_result run_store_prepare(const json_t *result)
{
    struct packed packed = pack_json(result);

    return (struct prepared_result){packed.bytes ? digest_of(result) : NULL, packed,
                                    result_is_rolled_up(result)};
}

void prepared_result_free(struct prepared_result *result)
{
    json_decref(result->digest);
    packed_free(&result->packed);
}

/* Gives the run a record that matches its fields, which then point into that record. */
static void serialise(struct run *run, bool stored)
{
    json_t *old = run->record;

    run->stored = stored;
    *run = run_from_json(run_to_json(run));
    json_decref(old);
}

static void write_last_id(struct run_store *runs)
{
    database_run(&runs->store->database, "REPLACE INTO last_id VALUES (1, ?)", "i", runs->last_id);
}

static int write_rows(struct run_store *runs, const struct run *run, const struct packed *result,
                      struct error *err)
{
    struct database *db = &runs->store->database;
    struct packed record = pack_json(run->record);
    int64_t id = run_number(run->id);

    database_begin(db);
    if (!run_is_active(run) && !run->has_log)
        interval_log_delete(db, run_round_key(run));
    if (result->bytes)
        database_run(db, "REPLACE INTO results VALUES (?, ?)", "ip", id, result);
    database_run(db, "REPLACE INTO runs VALUES (?, ?)", "ip", id, &record);
    write_last_id(runs);

    int status = database_commit(db, err);
    packed_free(&record);
    return status;
}

/* Recovery takes a parent's count of rounds to mean that those are stored, so neither the parent
 * nor a later round may reach the disk before a round. */
static bool waits_for_round(const struct run_store *runs, const struct run *run)
{
    for (const struct run_entry *other = TAILQ_FIRST(&runs->unsaved); other;
         other = TAILQ_NEXT(other, unsaved_link))
        if (other->run.parent && !other->run.stored &&
            strcmp(other->run.parent, run->parent ? run->parent : run->id) == 0 &&
            (!run->parent || other->run.round < run->round))
            return true;
    return false;
}

static void note_failure(struct run_store *runs, const struct error *failure)
{
    if (failure && runs->write_error.status == STATUS_OK)
        fprintf(stderr, "ippmeter: warning: %s; runs are kept in memory until that is mended\n",
                failure->message);
    else if (!failure && runs->write_error.status != STATUS_OK)
        fprintf(stderr, "ippmeter: the state directory can be written again, and holds all runs\n");
    pthread_mutex_lock(&runs->lock);
    runs->write_error = failure ? *failure : (struct error){STATUS_OK, ""};
    pthread_mutex_unlock(&runs->lock);
}

/* Takes over *result. */
static void hold_result(struct run_store *runs, struct run_entry *entry, struct packed *result)
{
    pthread_mutex_lock(&runs->lock);
    struct packed old = entry->result;
    entry->result = *result;
    pthread_mutex_unlock(&runs->lock);
    *result = (struct packed){0};
    packed_free(&old);
}

/* The entry's result in a file of version 1. A damaged file is left alone. */
static struct packed read_v1_result(struct run_store *runs, struct run *run)
{
    char *text = state_v1_result(runs->store, run->id);

    if (!text && errno != ENOENT)
        fprintf(stderr, "ippmeter: warning: the result of run %s is damaged, and is left alone\n",
                run->id);

    struct packed packed = pack_text(text, text ? strlen(text) : 0);
    if (packed.bytes)
        run->disk_bytes = (int64_t)packed.size;
    free(text);
    return packed;
}

/* Writes the run with *fresh, which it takes over, or else with the result that its entry holds.
 * `changed` is false if the run is as its entry has it. Returns whether it was written. */
static bool save(struct run_store *runs, struct run *run, struct packed *fresh, bool changed)
{
    struct run_entry *entry = run_entry_find(runs, run->id);
    bool from_file = entry && entry->in_v1_files && !fresh->bytes && !entry->result.bytes;
    struct packed file = from_file ? read_v1_result(runs, run) : (struct packed){0};
    const struct packed *result = from_file                ? &file
                                  : fresh->bytes || !entry ? fresh
                                                           : &entry->result;
    bool was_stored = run->stored && !changed, written = false;
    struct error err;

    serialise(run, true);
    if (!waits_for_round(runs, run) && !(written = write_rows(runs, run, result, &err) == 0))
        note_failure(runs, &err);
    if (!written)
        serialise(run, was_stored);
    if (written && entry && entry->in_v1_files) {
        if (result->bytes)
            state_v1_remove_result(runs->store, run->id);
        state_v1_remove_record(runs->store, run->id);
        entry->in_v1_files = false;
    }
    packed_free(&file);
    if (written)
        packed_free(fresh);
    /* A reader that sees the record must find the result. */
    if (entry && (written || fresh->bytes))
        hold_result(runs, entry, fresh);
    if (!entry && (entry = run_entry_publish(runs, NULL, run)))
        hold_result(runs, entry, fresh);
    else if (entry)
        run_entry_publish(runs, entry, run);
    if (entry && (written || changed))
        run_entry_set_unsaved(runs, entry, !written);
    return written;
}

/* Drops results that wait in memory, oldest first, until the rest fit. */
static void limit_unsaved(struct run_store *runs, bool rounds_only)
{
    struct run_entry *entry;
    size_t bytes = 0;

    for (entry = TAILQ_FIRST(&runs->unsaved); entry; entry = TAILQ_NEXT(entry, unsaved_link))
        bytes += entry->result.size;
    for (entry = TAILQ_FIRST(&runs->unsaved);
         bytes > RUNS_MAX_UNSAVED_BYTES && entry && TAILQ_NEXT(entry, unsaved_link);
         entry = TAILQ_NEXT(entry, unsaved_link)) {
        if (!entry->result.bytes || (rounds_only && !entry->run.parent))
            continue;
        fprintf(stderr,
                "ippmeter: warning: there is no room for the result of run %s in memory "
                "either, so only its verdict is kept\n",
                entry->run.id);
        bytes -= entry->result.size;
        hold_result(runs, entry, &(struct packed){0});
    }
}

void run_store_put(struct run_store *runs, struct run *run, struct prepared_result *result)
{
    struct packed none = {0};

    if (result && result->digest) {
        struct interval_log_size log = {0};

        run->has_log = result->rolled_up && !run->thinned;
        if (run->has_log)
            log = interval_log_size(&runs->store->database, run_round_key(run));
        run->result = result->digest;
        run->result_bytes = (int64_t)result->packed.text_size;
        run->disk_bytes = (int64_t)result->packed.size + log.bytes;
    }
    if (!save(runs, run, result ? &result->packed : &none, true)) {
        limit_unsaved(runs, true);
        limit_unsaved(runs, false);
    }
}

size_t run_store_retry(struct run_store *runs, const struct error *other_failure)
{
    nanos_t began = run_store_now();
    struct run_entry *entry, *next;
    size_t missing = 0;
    bool refused = false;

    pthread_mutex_lock(&runs->writing);
    /* The records in memory make up for those that a damaged database has lost. */
    for (entry = TAILQ_FIRST(&runs->all); runs->repairs != runs->store->database.repairs && entry;
         entry = TAILQ_NEXT(entry, link))
        if (!entry->unsaved)
            run_entry_set_unsaved(runs, entry, true);
    runs->repairs = runs->store->database.repairs;
    for (entry = TAILQ_FIRST(&runs->unsaved); entry; entry = next) {
        struct run run = entry->run;

        next = TAILQ_NEXT(entry, unsaved_link);
        json_incref(run.record);
        /* What is on no disk is tried whatever the time. */
        if (!run.stored || (!refused && llabs(run_store_now() - began) < RETRY_BUDGET))
            refused |= !save(runs, &run, &(struct packed){0}, false);
        missing += !run.stored;
        json_decref(run.record);
    }
    if (other_failure || TAILQ_EMPTY(&runs->unsaved))
        note_failure(runs, other_failure);
    if (runs->has_v1_files && TAILQ_EMPTY(&runs->unsaved)) {
        struct error ignored;

        database_begin(&runs->store->database);
        write_last_id(runs);
        if (database_commit(&runs->store->database, &ignored) == 0) {
            state_v1_remove_rest(runs->store);
            runs->has_v1_files = false;
        }
    }
    pthread_mutex_unlock(&runs->writing);
    return missing;
}

int run_store_remove(struct run_store *runs, const char *id, struct error *err)
{
    struct database *db = &runs->store->database;
    struct run_entry *entry = run_entry_find(runs, id);

    if (!entry)
        return 0;
    database_begin(db);
    database_run(db, "DELETE FROM results WHERE id = ?", "i", run_number(id));
    database_run(db, "DELETE FROM runs WHERE id = ?", "i", run_number(id));
    interval_log_delete(db, run_round_key(&entry->run));
    write_last_id(runs);
    /* To delete files of version 1 may be the only way to make room for the database. */
    if (database_commit(db, err) < 0 && !entry->in_v1_files)
        return -1;
    state_v1_remove_record(runs->store, id);
    state_v1_remove_result(runs->store, id);
    run_entry_forget(runs, entry);
    return 0;
}

char *run_store_result_text(struct run_store *runs, const struct run *run, struct error *err)
{
    const char *id = run->latest ? run->latest : run->id;
    struct packed packed = {0};

    pthread_mutex_lock(&runs->lock);
    const struct run_entry *entry = run_entry_find(runs, id);
    bool expected = entry && entry->run.result;
    if (entry)
        packed = packed_copy(entry->result.bytes, entry->result.size);
    pthread_mutex_unlock(&runs->lock);

    /* A result only ever moves from memory or a file to the database, so that is read last. */
    char *text = packed.bytes || !entry ? NULL : state_v1_result(runs->store, id);
    if (!text && !packed.bytes && entry &&
        database_query(&runs->store->database, database_take_packed, &packed, err,
                       "SELECT result FROM results WHERE id = ?", "i", run_number(id)) < 0)
        return NULL;
    if (!text && !(text = unpack_text(&packed)))
        error_set(err, expected ? STATUS_CANNOT_MEASURE : STATUS_BAD_INPUT,
                  expected ? "the stored result of run %s is damaged or lost; the list of runs "
                             "still has its verdict"
                           : "run %s has no result",
                  id);
    packed_free(&packed);
    return text;
}

/* Appends [ID, record] to a list. A record that is damaged or missing is null. */
static void take_record(void *records, sqlite3_stmt *row)
{
    struct packed packed = database_packed(row, 1);
    json_t *record = unpack_json(&packed);
    int64_t id = sqlite3_column_int64(row, 0);

    json_array_append_new(records, json_pack("[IO]", (json_int_t)id,
                                             run_is_record_of(record, id) ? record : json_null()));
    json_decref(record);
    packed_free(&packed);
}

/* A run whose record is lost is made again from its result. */
static void load_from_result(struct run_store *runs, int64_t id, struct warnings *warnings)
{
    struct packed packed = {0};
    struct error ignored;

    database_query(&runs->store->database, database_take_packed, &packed, &ignored,
                   "SELECT result FROM results WHERE id = ?", "i", id);

    json_t *result = unpack_json(&packed);
    warnings_add(warnings, "the record of run %" PRId64 " was damaged%s", id,
                 result ? ", and has been made again from its result" : ", and the run is lost");
    if (result) {
        struct prepared_result prepared = run_store_prepare(result);
        struct run_ending ending = run_ending_of(result);
        struct run run = run_from_json(
            json_pack("{so sO? sO? sO? sO?}", "id", json_sprintf("%" PRId64, id), "procedure",
                      json_at(result, "procedure"), "created", json_at(result, "t0"), "started",
                      json_at(result, "t0"), "ended", json_at(result, "tf")));

        run.state = ending.state;
        run.error = ending.error;
        run_store_put(runs, &run, &prepared);
        prepared_result_free(&prepared);
        json_decref(run.record);
    } else {
        database_begin(&runs->store->database);
        database_run(&runs->store->database, "DELETE FROM runs WHERE id = ?", "i", id);
        database_run(&runs->store->database, "DELETE FROM results WHERE id = ?", "i", id);
        database_commit(&runs->store->database, &ignored);
    }
    json_decref(result);
    packed_free(&packed);
}

static void load_rows(struct run_store *runs, struct warnings *warnings)
{
    struct database *db = &runs->store->database;
    json_t *rows = json_array(), *row;
    struct error err;
    size_t i;

    if (database_query(db, take_record, rows, &err,
                       "SELECT id, record FROM runs UNION ALL SELECT id, NULL FROM results "
                       "WHERE id NOT IN (SELECT id FROM runs) ORDER BY id",
                       "") < 0)
        warnings_add(warnings, "%s", err.message);
    database_query(db, database_take_integer, &runs->last_id, &err, "SELECT id FROM last_id", "");
    json_array_foreach (rows, i, row) {
        int64_t id = json_integer_value(json_array_get(row, 0));
        struct run run = run_from_json(json_array_get(row, 1));

        runs->last_id = id > runs->last_id ? id : runs->last_id;
        if (json_is_null(run.record))
            load_from_result(runs, id, warnings);
        else
            run_entry_publish(runs, NULL, &run);
    }
    json_decref(rows);
    /* A new run must not inherit the intervals of one whose record never reached the disk. */
    int64_t logged = 0;
    database_query(db, database_take_integer, &logged, &err, "SELECT max(run) FROM intervals", "");
    runs->last_id = logged > runs->last_id ? logged : runs->last_id;
}

static void load_v1_files(struct run_store *runs, struct warnings *warnings)
{
    json_t *records = state_v1_records(runs->store, warnings), *record;
    int64_t last_id = state_v1_last_id(runs->store);
    size_t i;

    runs->has_v1_files = state_v1_exists(runs->store);
    runs->last_id = last_id > runs->last_id ? last_id : runs->last_id;
    json_array_foreach (records, i, record) {
        struct run run = run_from_json(record);
        struct run_entry *entry = run_entry_find(runs, run.id);

        /* A kill may have come between a run's transaction and the removal of its files. */
        if (entry && entry->run.created != run.created) {
            warnings_add(warnings,
                         "runs/%s.run is another run than the database's %s, so it is "
                         "left alone",
                         run.id, run.id);
        } else if (entry || (entry = run_entry_publish(runs, NULL, &run))) {
            entry->in_v1_files = true;
            run_entry_set_unsaved(runs, entry, true);
        }
    }
    json_decref(records);
}

void run_store_open(struct run_store *runs, struct store *store, struct warnings *warnings)
{
    *runs = (struct run_store){
        .store = store,
        .repairs = store->database.repairs,
        .writing = PTHREAD_MUTEX_INITIALIZER,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .all = TAILQ_HEAD_INITIALIZER(runs->all),
        .active = TAILQ_HEAD_INITIALIZER(runs->active),
        .unsaved = TAILQ_HEAD_INITIALIZER(runs->unsaved),
    };
    load_rows(runs, warnings);
    load_v1_files(runs, warnings);
}

#include "control/store/run_store.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>

#include "control/store/run_entry.h"
#include "result/json.h"

nanos_t run_store_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return nanos_from_timespec(now);
}

/* Clients ask mostly for active and recent runs, so the search begins with those. */
struct run_entry *run_entry_find(struct run_store *runs, const char *id)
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

/* A migration brings older runs than the database has. */
static void insert_by_id(struct run_store *runs, struct run_entry *entry, const char *id)
{
    struct run_entry *before = TAILQ_LAST(&runs->all, run_list);

    while (before && run_number(before->run.id) > run_number(id))
        before = TAILQ_PREV(before, run_list, link);
    if (before)
        TAILQ_INSERT_AFTER(&runs->all, before, entry, link);
    else
        TAILQ_INSERT_HEAD(&runs->all, entry, link);
}

static void insert_active_by_id(struct run_store *runs, struct run_entry *entry, const char *id)
{
    struct run_entry *after = TAILQ_FIRST(&runs->active);

    while (after && run_number(after->run.id) < run_number(id))
        after = TAILQ_NEXT(after, active_link);
    if (after)
        TAILQ_INSERT_BEFORE(after, entry, active_link);
    else
        TAILQ_INSERT_TAIL(&runs->active, entry, active_link);
}

struct run_entry *run_entry_publish(struct run_store *runs, struct run_entry *entry,
                                    const struct run *run)
{
    bool is_new = !entry;

    if (is_new && !(entry = calloc(1, sizeof(*entry))))
        return NULL;
    pthread_mutex_lock(&runs->lock);
    if (is_new)
        insert_by_id(runs, entry, run->id);
    if (is_new && run_is_active(run))
        insert_active_by_id(runs, entry, run->id);
    else if (run_is_active(&entry->run) && !run_is_active(run))
        TAILQ_REMOVE(&runs->active, entry, active_link);
    runs->count += is_new;
    runs->active_count += run_is_active(run) - run_is_active(&entry->run);
    json_incref(run->record);
    json_decref(entry->run.record);
    entry->run = *run;
    pthread_mutex_unlock(&runs->lock);
    return entry;
}

void run_entry_set_unsaved(struct run_store *runs, struct run_entry *entry, bool unsaved)
{
    pthread_mutex_lock(&runs->lock);
    if (entry->unsaved)
        TAILQ_REMOVE(&runs->unsaved, entry, unsaved_link);
    if (unsaved)
        TAILQ_INSERT_TAIL(&runs->unsaved, entry, unsaved_link);
    entry->unsaved = unsaved;
    pthread_mutex_unlock(&runs->lock);
}

static void free_entry(struct run_entry *entry)
{
    json_decref(entry->run.record);
    packed_free(&entry->result);
    free(entry);
}

void run_entry_forget(struct run_store *runs, struct run_entry *entry)
{
    run_entry_set_unsaved(runs, entry, false);
    pthread_mutex_lock(&runs->lock);
    TAILQ_REMOVE(&runs->all, entry, link);
    runs->count--;
    pthread_mutex_unlock(&runs->lock);
    free_entry(entry);
}

void run_store_close(struct run_store *runs)
{
    for (struct run_entry *entry = TAILQ_FIRST(&runs->all), *next; entry; entry = next) {
        next = TAILQ_NEXT(entry, link);
        free_entry(entry);
    }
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
    return copy_and_unlock(runs, run_entry_find(runs, id));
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
    json_int_t waiting = 0;
    bool known = statvfs(runs->store->folder, &disk) == 0;

    pthread_mutex_lock(&runs->lock);
    for (const struct run_entry *entry = TAILQ_FIRST(&runs->unsaved); entry;
         entry = TAILQ_NEXT(entry, unsaved_link))
        waiting += !entry->run.stored;

    json_t *storage = json_pack(
        "{sI sI so ss?}", "runs", (json_int_t)runs->count, "unsaved", waiting, "free_bytes",
        known ? json_integer((json_int_t)disk.f_bavail * (json_int_t)disk.f_frsize) : json_null(),
        "error", runs->write_error.status ? runs->write_error.message : NULL);
    pthread_mutex_unlock(&runs->lock);
    return storage;
}

struct run run_store_new(struct run_store *runs)
{
    return run_from_json(json_pack("{so so}", "id", json_sprintf("%" PRId64, ++runs->last_id),
                                   "created", json_instant(run_store_now())));
}

struct run *run_store_ended(struct run_store *runs, size_t *count)
{
    pthread_mutex_lock(&runs->lock);

    struct run *list = calloc(runs->count + 1, sizeof(*list));
    *count = 0;
    for (const struct run_entry *entry = TAILQ_FIRST(&runs->all); list && entry;
         entry = TAILQ_NEXT(entry, link)) {
        if (run_is_active(&entry->run))
            continue;
        json_incref(entry->run.record);
        list[(*count)++] = entry->run;
    }
    pthread_mutex_unlock(&runs->lock);
    return list;
}

void run_store_release(struct run *list, size_t count)
{
    for (size_t i = 0; i < count; i++)
        json_decref(list[i].record);
    free(list);
}

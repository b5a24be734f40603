#include "control/store/journal.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "control/store/recover.h"
#include "result/json.h"

#define SUFFIX ".journal"

/* A procedure of many trials has no other bound. */
#define MOST_BYTES (128 << 20)

#define INTERRUPTED "the daemon died during this run"

static void add_line(struct journal *journal, const char *text)
{
    struct iovec parts[] = {{(void *)text, text ? strlen(text) : 0}, {"\n", 1}};

    if (journal->fd < 0)
        return;
    journal->size += parts[0].iov_len + 1;
    if (!text || journal->size > MOST_BYTES ||
        writev(journal->fd, parts, 2) != (ssize_t)parts[0].iov_len + 1) {
        close(journal->fd);
        journal->fd = -1;
    }
}

void journal_open(struct journal *journal, const struct store *store, const char *id, int64_t round)
{
    *journal = (struct journal){.path = store_path(store, "runs/%s-%" PRId64 SUFFIX, id, round)};
    journal->fd = open(journal->path.text, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640);
    add_line(journal, "{\"format\":\"" JOURNAL_FORMAT "\"}");
}

void journal_add_entry(struct journal *journal, unsigned entry, const json_t *context)
{
    json_t *line = json_pack("{si sO}", "entry", (int)entry, "context", context);
    char *text = json_dumps(line, JSON_COMPACT | JSON_REAL_PRECISION(15));

    add_line(journal, text);
    free(text);
    json_decref(line);
}

void journal_add_interval(struct journal *journal, const char *event)
{
    add_line(journal, event);
}

void journal_discard(struct journal *journal)
{
    if (journal->fd >= 0)
        close(journal->fd);
    journal->fd = -1;
    unlink(journal->path.text);
}

/* Up to the first line that is not whole. NULL if it holds no interval. */
static json_t *read_journal(const char *path)
{
    FILE *in = fopen(path, "re");
    json_t *lines = json_array(), *line, *result = NULL;
    char *text = NULL;
    size_t size = 0;

    while (in && getline(&text, &size, in) > 0 && (line = json_loads(text, 0, NULL)))
        json_array_append_new(lines, line);
    if (strcmp(json_text_at(json_array_get(lines, 0), "format", ""), JOURNAL_FORMAT) == 0)
        result = recover_result(lines);
    free(text);
    json_decref(lines);
    if (in)
        fclose(in);
    return result;
}

static json_t *read_round(const struct store *store, const char *id, int64_t round)
{
    return read_journal(store_path(store, "runs/%s-%" PRId64 SUFFIX, id, round).text);
}

/* The kill may have come between the writing of a result and of its record. */
static void recover_single(struct queue *queue, const char *id)
{
    const struct store *store = queue->runs->store;
    json_t *result = json_load_file(store_path(store, "runs/%s.json", id).text, 0, NULL);
    struct run_ending ending = {json_is_true(json_at(result, "complete")) ? "finished" : "stopped",
                                .result = result};

    if (!result) {
        result = read_round(store, id, 1);
        ending = (struct run_ending){"failed", result, INTERRUPTED};
    }
    queue_end(queue, id, &ending, run_store_now());
    json_decref(result);
}

/* Or between the writing of a round and of its parent, which must not store it twice. */
static int64_t count_rounds(struct run_store *runs, const json_t *parent)
{
    json_t *newest = run_store_newest(runs, 1), *round = json_array_get(newest, 0);
    json_int_t count = json_integer_value(json_at(parent, "rounds"));

    if (strcmp(json_text_at(round, "parent", ""), run_id(parent)) == 0 &&
        json_integer_value(json_at(round, "round")) > count) {
        pthread_mutex_lock(&runs->writing);
        run_store_put(runs, queue_count_round(parent, round), NULL);
        count++;
        pthread_mutex_unlock(&runs->writing);
    }
    json_decref(newest);
    return count;
}

/* An endless run may have had two rounds open. */
static void recover_rounds(struct queue *queue, const json_t *record)
{
    int64_t done = count_rounds(queue->runs, record);

    for (int64_t round = done + 1; round <= done + 2; round++) {
        json_t *result = read_round(queue->runs->store, run_id(record), round);

        if (result || round == done + 1)
            json_decref(queue_add_round(queue, run_id(record),
                                        &(struct run_ending){"failed", result, INTERRUPTED}));
        json_decref(result);
    }
    queue_end(queue, run_id(record), &(struct run_ending){"stopped", .error = INTERRUPTED},
              run_store_now());
}

void journal_recover(struct queue *queue)
{
    const struct store *store = queue->runs->store;
    json_t *active = run_store_active(queue->runs), *journals = store_list(store, "runs", SUFFIX),
           *item;
    struct job_plan plan;
    struct error ignored;
    size_t i;

    json_array_foreach (active, i, item) {
        if (!run_is(item, "running"))
            continue;
        if (job_read_plan(json_at(item, "request"), &plan, &ignored) == 0 && job_has_rounds(&plan))
            recover_rounds(queue, item);
        else
            recover_single(queue, run_id(item));
    }
    /* On a full disk they are still the only copy. */
    json_array_foreach (journals, i, item)
        if (json_object_size(queue->runs->unsaved) == 0)
            unlink(store_path(store, "runs/%s" SUFFIX, json_string_value(item)).text);
    json_decref(journals);
    json_decref(active);
}

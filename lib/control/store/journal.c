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
#define PATH "runs/%s-%" PRId64 SUFFIX

/* Nothing else limits the journal of a procedure with many trials. */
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
    *journal = (struct journal){.path = store_path(store, PATH, id, round)};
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

/* A result from the lines before the first incomplete one. NULL if they hold no interval. */
static json_t *read_round(const struct store *store, const char *id, int64_t round)
{
    FILE *in = fopen(store_path(store, PATH, id, round).text, "re");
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

/* The kill may have come between the writing of a result and of its record. */
static void recover_single(struct queue *queue, const char *id)
{
    const struct store *store = queue->runs->store;
    json_t *result = json_load_file(store_path(store, "runs/%s.json", id).text, 0, NULL);
    struct run_ending ending = {
        json_is_true(json_at(result, "complete")) ? RUN_FINISHED : RUN_STOPPED, .result = result};

    if (!result) {
        result = read_round(store, id, 1);
        ending = (struct run_ending){RUN_FAILED, result, INTERRUPTED};
    }
    queue_end(queue, id, &ending, run_store_now());
    json_decref(result);
}

/* A kill may also come between the writing of a round and of its parent. That round is counted
 * here, so that it is not stored a second time from its journal. */
static void count_stored_round(struct run_store *runs, struct run *parent)
{
    struct run round = run_store_newest(runs);

    if (round.parent && strcmp(round.parent, parent->id) == 0 && round.round > parent->rounds) {
        pthread_mutex_lock(&runs->writing);
        run_count_round(parent, &round);
        run_store_put(runs, parent, NULL);
        pthread_mutex_unlock(&runs->writing);
    }
    json_decref(round.record);
}

/* The rounds of an endless run overlap, so there may be two journals. */
static void recover_rounds(struct queue *queue, struct run *run)
{
    count_stored_round(queue->runs, run);
    for (int64_t round = run->rounds + 1; round <= run->rounds + 2; round++) {
        json_t *result = read_round(queue->runs->store, run->id, round);
        struct run_ending ending = {RUN_FAILED, result, INTERRUPTED};

        if (result || round == run->rounds + 1)
            json_decref(queue_add_round(queue, run->id, &ending).record);
        json_decref(result);
    }
    queue_end(queue, run->id, &(struct run_ending){RUN_STOPPED, .error = INTERRUPTED},
              run_store_now());
}

void journal_recover(struct queue *queue)
{
    const struct store *store = queue->runs->store;
    json_t *journals = store_list(store, "runs", SUFFIX), *name;
    size_t queued, i;

    for (struct run run; (run = run_store_running(queue->runs, &queued)).record;) {
        if (job_has_rounds(&run.plan))
            recover_rounds(queue, &run);
        else
            recover_single(queue, run.id);
        json_decref(run.record);
    }

    /* While the disk refuses the results, the journals are the only copy on it. */
    json_array_foreach (journals, i, name)
        if (json_object_size(queue->runs->unsaved) == 0)
            unlink(store_path(store, "runs/%s" SUFFIX, json_string_value(name)).text);
    json_decref(journals);
}

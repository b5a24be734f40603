#include "control/store/recover.h"

#include <stdlib.h>
#include <string.h>

#include "control/intervals/partial.h"
#include "control/store/state_v1.h"
#include "result/json.h"
#include "result/result.h"

#define INTERRUPTED "the daemon died during this run"

/* A log with up to WHOLE_INTERVALS keeps them all in its result. A longer one is rolled up. */
#define WHOLE_INTERVALS 100000
#define ROLLED_UP_INTERVALS 10000

static void take_line(void *partial, const json_t *line)
{
    unsigned entry = (unsigned)json_integer_value(json_at(line, "entry"));

    if (json_at(line, "context"))
        partial_open(partial, entry, json_at(line, "context"));
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (json_text_is(line, "direction", result_direction_key(d)))
            partial_add(partial, entry, d, json_at(line, "interval"));
}

/* NULL if no interval of the round was stored. */
static json_t *result_of_log(struct store *store, struct round_key key)
{
    struct interval_cursor cursor = {key, .until = NANOS_NEVER};
    bool is_long = interval_log_size(&store->database, key).intervals > WHOLE_INTERVALS;
    struct partial_result *partial = partial_create(is_long ? ROLLED_UP_INTERVALS : SIZE_MAX);

    state_v1_read_journal(store, key, take_line, partial);
    for (json_t *lines; (lines = interval_log_next(&store->database, &cursor));) {
        for (size_t i = 0; i < json_array_size(lines); i++)
            take_line(partial, json_array_get(lines, i));
        json_decref(lines);
    }

    json_t *result = partial_to_json(partial, INTERRUPTED);
    if (cursor.damaged)
        json_array_append_new(json_at(result, "warnings"),
                              json_string("some stored intervals were damaged, and are left out"));
    partial_free(partial);
    return result;
}

/* In state version 1, a kill could come between the writing of a result and of its record. */
static void recover_single(struct queue *queue, const struct run *run)
{
    struct error ignored;
    char *text = run_store_result_text(queue->runs, run, &ignored);
    json_t *result = text ? json_loads(text, 0, NULL) : NULL;
    struct run_ending ending = run_ending_of(result);

    if (!result) {
        result = result_of_log(queue->runs->store, run_round_key(run));
        ending = (struct run_ending){RUN_FAILED, result, INTERRUPTED};
    }
    queue_end(queue, run->id, &ending, run_store_now());
    json_decref(result);
    free(text);
}

/* A kill may come between the writing of a round and of its parent. Such a round is counted here,
 * so that it is not stored a second time. */
static void count_stored_rounds(struct run_store *runs, struct run *parent)
{
    size_t count;
    struct run *ended = run_store_ended(runs, &count);

    pthread_mutex_lock(&runs->writing);
    for (const struct run *round = ended; round < ended + count; round++) {
        if (round->parent && strcmp(round->parent, parent->id) == 0 &&
            round->round > parent->rounds) {
            run_count_round(parent, round);
            run_store_put(runs, parent, NULL);
        }
    }
    pthread_mutex_unlock(&runs->writing);
    run_store_release(ended, count);
}

/* The rounds of an endless run overlap, and those that a full disk refused add up, so there may be
 * several logs. */
static void recover_rounds(struct queue *queue, struct run *run)
{
    struct store *store = queue->runs->store;

    count_stored_rounds(queue->runs, run);

    struct round_key key = {run_number(run->id), run->rounds + 1};
    int64_t last = interval_log_last_round(&store->database, key.run);
    for (bool first = true; first || key.round <= last || state_v1_has_journal(store, key);
         first = false, key.round++) {
        json_t *result = result_of_log(store, key);
        struct run_ending ending = {RUN_FAILED, result, INTERRUPTED};

        if (result || first || key.round < last)
            json_decref(queue_add_round(queue, run->id, &ending).record);
        json_decref(result);
    }
    queue_end(queue, run->id, &(struct run_ending){RUN_STOPPED, .error = INTERRUPTED},
              run_store_now());
}

/* A full disk may have taken a run's intervals, but not the record that says that it had begun. */
static void mark_begun(struct run_store *runs)
{
    json_t *active = run_store_list(runs, 0), *record;
    size_t i;

    pthread_mutex_lock(&runs->writing);
    json_array_foreach (active, i, record) {
        struct run run = run_from_json(json_incref(record));

        if (run.state == RUN_QUEUED &&
            interval_log_size(&runs->store->database,
                              (struct round_key){run_number(run.id), run.rounds + 1})
                .intervals) {
            run.state = RUN_RUNNING;
            run_store_put(runs, &run, NULL);
        }
        json_decref(run.record);
    }
    pthread_mutex_unlock(&runs->writing);
    json_decref(active);
}

void recover_runs(struct queue *queue)
{
    size_t queued;

    mark_begun(queue->runs);
    for (struct run run; (run = run_store_running(queue->runs, &queued)).record;) {
        fprintf(stderr, "ippmeter: warning: run %s was cut off; its completed intervals are kept\n",
                run.id);
        if (job_has_rounds(&run.plan))
            recover_rounds(queue, &run);
        else
            recover_single(queue, &run);
        json_decref(run.record);
    }
}

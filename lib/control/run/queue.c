#include "control/run/queue.h"

#include <string.h>

#include "result/json.h"
#include "result/verdict/verdict.h"

/* A run with a start time is taken this early, to find its neighbours. */
#define PREPARATION (4 * SECOND)

/* Between the failure of an endless run and its next try. */
#define RETRY_PAUSE (5 * SECOND)

static json_t *hold(struct queue *queue, const char *id)
{
    pthread_mutex_lock(&queue->runs->writing);
    return run_store_get(queue->runs, id);
}

static void release(struct queue *queue, json_t *record)
{
    json_decref(record);
    pthread_mutex_unlock(&queue->runs->writing);
}

json_t *queue_add(struct queue *queue, const json_t *request, const struct job *job)
{
    const struct settings *settings = &job->settings;
    struct run_store *runs = queue->runs;
    json_t *record = NULL;

    pthread_mutex_lock(&runs->writing);
    if (json_object_size(runs->active) < QUEUE_MAX_RUNS) {
        record = run_store_blank(runs);
        json_object_update_new(
            record,
            json_pack("{ss so ss? so so}", "state", "queued", "procedure",
                      setting_write(setting_lookup(SETTINGS_RUN, "procedure"), settings),
                      "description", *settings->description ? settings->description : NULL, "due",
                      json_instant(settings->start), "request", json_deep_copy(request)));
        run_store_put(runs, json_incref(record), NULL);
    }
    pthread_mutex_unlock(&runs->writing);
    return record;
}

static json_t *ended(const json_t *record, const struct run_ending *ending)
{
    json_t *error = ending->error ? json_string(ending->error) : NULL;

    if (ending->error && !error)
        error = json_string("the run failed; the daemon's log says why");
    return run_amended(record,
                       json_pack("{ss so so? sn sn}", "state", ending->state, "ended",
                                 json_instant(run_store_now()), "error", error, "request", "due"));
}

void queue_stop(struct queue *queue, const char *id)
{
    json_t *record = hold(queue, id);

    if (run_is(record, "running"))
        atomic_store(&queue->stop, true);
    else if (run_is(record, "queued"))
        run_store_put(queue->runs, ended(record, &(struct run_ending){.state = "stopped"}), NULL);
    release(queue, record);
}

static bool is_due(const json_t *record, nanos_t now)
{
    nanos_t due = json_instant_at(record, "due");

    return run_is(record, "queued") &&
           (due == NANOS_UNDEFINED ||
            now >= due - (json_at(record, "request.start") ? PREPARATION : 0));
}

json_t *queue_take(struct queue *queue, nanos_t now)
{
    json_t *active = run_store_active(queue->runs), *taken = NULL;

    for (size_t i = 0; !taken && i < json_array_size(active); i++) {
        if (!is_due(json_array_get(active, i), now))
            continue;

        json_t *record = hold(queue, run_id(json_array_get(active, i)));
        if (is_due(record, now)) {
            nanos_t due = json_instant_at(record, "due");

            taken = run_amended(
                record, json_pack("{ss so so}", "state", "running", "started", json_instant(now),
                                  "due", json_instant(due == NANOS_UNDEFINED ? now : due)));
            atomic_store(&queue->stop, false);
            run_store_put(queue->runs, json_incref(taken), NULL);
        }
        release(queue, record);
    }
    json_decref(active);
    return taken;
}

bool queue_change(struct queue *queue, const char *id, const char *state, json_t *request)
{
    json_t *record = hold(queue, id);
    bool in_time = run_is(record, state);

    if (in_time)
        run_store_put(queue->runs, run_amended(record, json_pack("{sO}", "request", request)),
                      NULL);
    release(queue, record);
    return in_time;
}

static json_int_t one_more_if(bool counts, const json_t *record, const char *path)
{
    return json_integer_value(json_at(record, path)) + counts;
}

json_t *queue_count_round(const json_t *parent, const json_t *round)
{
    enum outcome outcome = verdict_outcome(json_at(round, "result"));

    return run_amended(
        parent,
        json_pack("{sO? ss sO? sO? sI s{sI sI sI}}", "rounds", json_at(round, "round"), "latest",
                  run_id(round), "result", json_at(round, "result"), "error",
                  json_at(round, "error"), "failed_rounds",
                  one_more_if(run_is(round, "failed"), parent, "failed_rounds"), "verdicts", "pass",
                  one_more_if(outcome == OUTCOME_PASS, parent, "verdicts.pass"), "fail",
                  one_more_if(outcome == OUTCOME_FAIL, parent, "verdicts.fail"), "inconclusive",
                  one_more_if(outcome == OUTCOME_INCONCLUSIVE, parent, "verdicts.inconclusive")));
}

json_t *queue_add_round(struct queue *queue, const char *id, const struct run_ending *ending)
{
    json_t *parent = hold(queue, id), *blank = run_store_blank(queue->runs);
    json_int_t number = json_integer_value(json_at(parent, "rounds")) + 1;
    json_t *started = json_at(ending->result, "t0");
    json_t *round = ended(blank, ending);

    json_object_update_new(round,
                           json_pack("{ss sI sO? sO? so?}", "parent", id, "round", number,
                                     "procedure", json_at(parent, "procedure"), "description",
                                     json_at(parent, "description"), "started",
                                     json_copy(started ? started : json_at(parent, "started"))));
    run_store_put(queue->runs, json_incref(round), ending->result);
    run_store_put(queue->runs, queue_count_round(parent, round), NULL);
    json_decref(blank);
    release(queue, parent);
    return round;
}

/* A round that overran, or a daemon that was down, skips starts rather than catching up. */
static nanos_t next_due(const json_t *record, const struct job_plan *plan, bool failed, nanos_t now)
{
    nanos_t due = json_instant_at(record, "due");

    if (plan->endless || due == NANOS_UNDEFINED)
        return failed ? now + RETRY_PAUSE : now;
    return due + ((now > due ? now - due : 0) / plan->every + 1) * plan->every;
}

static json_t *queued_again(const json_t *record, nanos_t due)
{
    json_t *request = json_deep_copy(json_at(record, "request"));

    json_object_del(request, "start");
    return run_amended(record, json_pack("{ss so so?}", "state", "queued", "due", json_instant(due),
                                         "request", request));
}

void queue_end(struct queue *queue, const char *id, const struct run_ending *ending, nanos_t now)
{
    json_t *record = hold(queue, id);
    bool stop = atomic_load(&queue->stop);
    struct run_ending outcome = *ending;
    struct job_plan plan;
    struct error ignored;

    if (job_read_plan(json_at(record, "request"), &plan, &ignored) < 0 || !job_has_rounds(&plan)) {
        run_store_put(queue->runs, ended(record, ending), ending->result);
    } else if (stop ||
               (plan.times && json_integer_value(json_at(record, "rounds")) >= plan.times)) {
        outcome.state = stop ? "stopped" : ending->state;
        run_store_put(queue->runs, ended(record, &outcome), NULL);
    } else {
        bool failed = strcmp(ending->state, "failed") == 0;

        run_store_put(queue->runs, queued_again(record, next_due(record, &plan, failed, now)),
                      NULL);
    }
    release(queue, record);
}

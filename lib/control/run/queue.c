#include "control/run/queue.h"

#include "result/json.h"

/* Between the failure of an endless run and its next try. */
#define RETRY_PAUSE (5 * SECOND)

static struct run lock_run(struct queue *queue, const char *id)
{
    pthread_mutex_lock(&queue->runs->writing);
    return run_store_get(queue->runs, id);
}

static void unlock_run(struct queue *queue, struct run *run)
{
    json_decref(run->record);
    pthread_mutex_unlock(&queue->runs->writing);
}

struct run queue_add(struct queue *queue, json_t *request, const struct job *job)
{
    struct run run = {0};

    pthread_mutex_lock(&queue->runs->writing);
    if (queue->runs->active_count < QUEUE_MAX_RUNS) {
        run = run_store_new(queue->runs);
        run.state = RUN_QUEUED;
        run.procedure = job->settings.procedure;
        run.description = *job->settings.description ? job->settings.description : NULL;
        run.due = job->settings.start;
        run.request = request;
        run_store_put(queue->runs, &run, NULL);
    }
    pthread_mutex_unlock(&queue->runs->writing);
    return run;
}

static void put_ended(struct queue *queue, struct run *run, const struct run_ending *ending,
                      struct prepared_result *result)
{
    run->state = ending->state;
    run->ended = run_store_now();
    run->error = ending->error;
    run->request = NULL;
    run->due = NANOS_UNDEFINED;
    run_store_put(queue->runs, run, result);
    atomic_store(&queue->grown, true);
}

void queue_stop(struct queue *queue, const char *id)
{
    struct run run = lock_run(queue, id);

    if (run.state == RUN_RUNNING)
        atomic_store(&queue->stop, true);
    else if (run.state == RUN_QUEUED)
        put_ended(queue, &run, &(struct run_ending){.state = RUN_STOPPED}, NULL);
    unlock_run(queue, &run);
}

struct run queue_take(struct queue *queue, nanos_t now)
{
    pthread_mutex_lock(&queue->runs->writing);

    struct run run = run_store_first_due(queue->runs, now);
    if (run.record) {
        run.state = RUN_RUNNING;
        run.started = now;
        run.due = run.due == NANOS_UNDEFINED ? now : run.due;
        atomic_store(&queue->stop, false);
        run_store_put(queue->runs, &run, NULL);
    }
    pthread_mutex_unlock(&queue->runs->writing);
    return run;
}

bool queue_change(struct queue *queue, const char *id, enum run_state state, json_t *request)
{
    struct run run = lock_run(queue, id);
    bool in_time = run.state == state;

    run.request = request;
    if (in_time)
        run_store_put(queue->runs, &run, NULL);
    unlock_run(queue, &run);
    return in_time;
}

struct run queue_add_round(struct queue *queue, const char *id, const struct run_ending *ending)
{
    struct prepared_result result = run_store_prepare(ending->result);
    struct run parent = lock_run(queue, id), round = run_store_new(queue->runs);
    nanos_t t0 = json_instant_at(ending->result, "t0");

    round.parent = id;
    round.round = parent.rounds + 1;
    round.procedure = parent.procedure;
    round.description = parent.description;
    round.started = t0 == NANOS_UNDEFINED ? parent.started : t0;
    put_ended(queue, &round, ending, &result);
    run_count_round(&parent, &round);
    run_store_put(queue->runs, &parent, NULL);
    unlock_run(queue, &parent);
    prepared_result_free(&result);
    return round;
}

/* After a round that overran, or while the daemon was down, missed starts are skipped: the next is
 * the first due + n * every, with n >= 1, that lies after now. */
static nanos_t next_due(const struct run *run, bool failed, nanos_t now)
{
    nanos_t due = run->due, every = run->plan.every;

    if (run->plan.endless || due == NANOS_UNDEFINED)
        return failed ? now + RETRY_PAUSE : now;
    return due + ((now > due ? now - due : 0) / every + 1) * every;
}

void queue_end(struct queue *queue, const char *id, const struct run_ending *ending, nanos_t now)
{
    struct prepared_result result = run_store_prepare(ending->result);
    struct run run = lock_run(queue, id);
    bool stop = atomic_load(&queue->stop);

    if (!job_has_rounds(&run.plan)) {
        put_ended(queue, &run, ending, &result);
    } else if (stop || (run.plan.times && run.rounds >= run.plan.times)) {
        put_ended(queue, &run,
                  &(struct run_ending){stop ? RUN_STOPPED : ending->state, NULL, ending->error},
                  NULL);
    } else {
        json_t *request = run.request = json_deep_copy(run.request);

        json_object_del(request, "start");
        run.state = RUN_QUEUED;
        run.due = next_due(&run, ending->state == RUN_FAILED, now);
        run_store_put(queue->runs, &run, NULL);
        json_decref(request);
    }
    unlock_run(queue, &run);
    prepared_result_free(&result);
}

#include "control/run/runner.h"

#include "control/monitor/interval_publisher.h"
#include "control/store/calibrations.h"
#include "procedure/procedure.h"
#include "result/json.h"

#define PUBLISH_PERIOD (100 * MILLISECOND)
#define QUEUE_PERIOD (10 * MILLISECOND)
#define RETRY_PERIOD SECOND

struct runner {
    struct appliance *appliance;
    struct daemon_ports *ports;
    nanos_t published;
    nanos_t retried;

    /* Of the run that is under way. */
    struct run run;
    json_t *request; /* with the changes so far */
    struct job job;
    struct interval_publisher publisher;
    struct progress_hooks hooks;
    unsigned rounds_ended;

    /* Valid from take_change() to finish_change(). */
    json_t *next_request;
    struct job next_job;
};

static json_t *progress_json(const struct runner *runner, const struct progress *progress)
{
    json_t *streams = json_array();

    for (unsigned i = 0; progress->trial && i < progress->settings->stream_count; i++) {
        const struct meter_progress *flow = &progress->trial->flows[i];

        json_array_append_new(
            streams,
            json_pack("{ss sI sI sI sI s{so so so}}", "name", progress->settings->streams[i].name,
                      "sent", (json_int_t)flow->sent, "received", (json_int_t)flow->received,
                      "lost", (json_int_t)flow->lost, "pending", (json_int_t)flow->pending,
                      "delay_ns", "min", json_nanos(flow->min), "mean", json_nanos(flow->mean),
                      "max", json_nanos(flow->max)));
    }
    return json_pack("{ss ss? so so so}", "id", runner->run.id, "step", progress->step,
                     "elapsed_ns",
                     json_nanos(progress->trial ? progress->elapsed : NANOS_UNDEFINED), "left_ns",
                     json_nanos(progress->left), "streams", streams);
}

static void log_links(const json_t *before, const json_t *now)
{
    json_t *port;
    size_t i;

    json_array_foreach (json_at(now, "ports"), i, port) {
        json_t *was = json_at(json_array_get(json_at(before, "ports"), i), "link_up");
        json_t *is = json_at(port, "link_up");

        if (is && json_is_false(is) != json_is_false(was))
            fprintf(stderr, "ippmeter: %sthe link of port %s is %s\n",
                    json_is_true(is) ? "" : "warning: ", json_text_at(port, "name", ""),
                    json_is_true(is) ? "up" : "down");
    }
}

void runner_publish(struct appliance *appliance, struct daemon_ports *ports, json_t *progress)
{
    json_t *before = monitor_snapshot(&appliance->monitor), *snapshot = daemon_ports_status(ports);

    appliance->port_speed_bps = daemon_ports_speed(ports, appliance->settings->port);
    appliance->rx_port_speed_bps = daemon_ports_speed(ports, appliance->settings->rx_port);
    json_object_set_new(snapshot, "progress", progress ? progress : json_null());
    log_links(before, snapshot);
    monitor_publish(&appliance->monitor, snapshot);
    json_decref(before);
}

static bool period_elapsed(nanos_t *last, nanos_t period)
{
    nanos_t now = http_now();

    if (now - *last < period)
        return false;
    *last = now;
    return true;
}

static void do_periodic_work(struct runner *runner, const struct progress *progress)
{
    if (period_elapsed(&runner->published, PUBLISH_PERIOD))
        runner_publish(runner->appliance, runner->ports,
                       progress ? progress_json(runner, progress) : NULL);
    if (period_elapsed(&runner->retried, RETRY_PERIOD))
        run_store_retry(&runner->appliance->runs);
}

static bool on_progress(void *arg, const struct progress *progress)
{
    struct runner *runner = arg;

    daemon_ports_poll(runner->ports);
    publisher_drain(&runner->publisher);
    do_periodic_work(runner, progress);
    return !atomic_load(&runner->appliance->queue.stop);
}

static int admit(void *arg, const struct settings *trial, struct error *err)
{
    return appliance_check(((struct runner *)arg)->appliance, trial, err);
}

static void open_stream(void *arg, const struct opening *opening)
{
    struct runner *runner = arg;

    job_hide_paths(&runner->job, opening->context);
    publisher_open(&runner->publisher, opening, runner->hooks.step);
}

static const struct settings *take_change(void *arg)
{
    struct runner *runner = arg;
    struct appliance *appliance = runner->appliance;
    json_t *change = pending_change_take(&appliance->pending_change, runner->run.id);
    struct error err;

    if (!change)
        return NULL;
    runner->next_request = job_change(runner->request, change, &err);
    json_decref(change);
    if (runner->next_request &&
        appliance_admit(appliance, runner->next_request, &runner->next_job, &err) == 0)
        return &runner->next_job.settings;
    json_decref(runner->next_request);
    pending_change_answer(&appliance->pending_change, &err);
    return NULL;
}

static void finish_change(void *arg, const struct error *refusal)
{
    struct runner *runner = arg;

    settings_free(&runner->next_job.settings);
    json_decref(refusal ? runner->next_request : runner->request);
    if (!refusal) {
        runner->request = runner->next_request;
        queue_change(&runner->appliance->queue, runner->run.id, RUN_RUNNING, runner->request);
    }
    pending_change_answer(&runner->appliance->pending_change, refusal);
}

/* Makes a result ready to be stored. If it is NULL, err says why. The ending may point to err. */
static struct run_ending finish_result(struct runner *runner, json_t *result, struct error *err)
{
    const struct job *job = &runner->job;
    bool complete = json_is_true(json_at(result, "complete"));
    struct run_ending ending = {complete ? RUN_FINISHED : RUN_STOPPED, result, NULL};

    publisher_drain(&runner->publisher);
    job_hide_paths(job, result);
    if (!result) {
        ending = (struct run_ending){RUN_FAILED, NULL, err->message};
    } else if (json_at(result, "failure")) {
        ending = (struct run_ending){RUN_FAILED, result, json_text_at(result, "failure", "")};
    } else if (*job->plan.save_as && complete &&
               calibrations_save(&runner->appliance->store, job->plan.save_as, result, err) < 0) {
        error_prefix(err, "not saved as '%s'", job->plan.save_as);
        ending.error = err->message;
    }
    runner->appliance->monitor.ended[ending.state]++;
    runner->appliance->monitor.verdicts[verdict_outcome(result)]++;
    return ending;
}

static void store_round(struct runner *runner, const struct run_ending *ending)
{
    json_t *round = queue_add_round(&runner->appliance->queue, runner->run.id, ending).record;
    char *text = json_dumps(round, JSON_COMPACT);

    events_add(&runner->appliance->events, runner->run.id, "round", text);
    free(text);
    json_decref(round);
}

static void end_round(void *arg, const json_t *result)
{
    struct runner *runner = arg;
    struct error err;
    struct run_ending ending = finish_result(runner, (json_t *)result, &err);

    store_round(runner, &ending);
    publisher_end_round(&runner->publisher, runner->rounds_ended++);
    /* Stopping lets the clock be restarted; an endless run is then queued again at once. */
    runner->hooks.stopped |= daemon_ports_need_clock_restart(runner->ports);
}

static json_t *measure_job(struct runner *runner, struct error *err)
{
    const struct settings *settings = &runner->job.settings;
    struct daemon_hooks daemon_hooks = {runner, admit, .open = open_stream};
    struct tester *tester = daemon_ports_prepare(runner->ports, settings, err);

    /* The operator's cap is checked against the speed that the port has now. */
    runner_publish(runner->appliance, runner->ports, NULL);
    if (!tester)
        return NULL;
    if (settings->procedure == PROCEDURE_MEASURE) {
        daemon_hooks.change = take_change;
        daemon_hooks.changed = finish_change;
        daemon_hooks.round_ended = runner->job.plan.endless ? end_round : NULL;
    }
    runner->hooks =
        (struct progress_hooks){.see = on_progress, .arg = runner, .daemon_hooks = &daemon_hooks};

    json_t *result = procedure_run(tester, settings, &runner->hooks, err);
    runner->hooks = (struct progress_hooks){0};
    return result;
}

/* A failed endless run is retried every few seconds. Storing the same failure each time would make
 * the store prune real results. */
static bool repeats_failure(const struct runner *runner, const struct run_ending *ending)
{
    return runner->job.plan.endless && !ending->result && runner->rounds_ended == 0 &&
           runner->run.error && strcmp(runner->run.error, ending->error) == 0;
}

static void execute_run(struct runner *runner)
{
    struct appliance *appliance = runner->appliance;
    struct job *job = &runner->job;
    const char *id = runner->run.id;
    json_t *result = NULL;
    struct error err;

    *job = (struct job){0};
    runner->request = json_incref(runner->run.request);
    runner->rounds_ended = 0;
    publisher_begin(&runner->publisher, appliance, &runner->run);
    if (job_read_plan(runner->request, &job->plan, &err) == 0 &&
        job_build(appliance->settings, &appliance->store, runner->request, job, &err) == 0)
        result = measure_job(runner, &err);

    struct run_ending ending = finish_result(runner, result, &err);
    if (!repeats_failure(runner, &ending)) {
        fprintf(stderr, "ippmeter: run %s %s%s%s\n", id, run_state_name(ending.state),
                ending.error ? ": " : "", ending.error ? ending.error : "");
        if (job_has_rounds(&job->plan))
            store_round(runner, &ending);
    }
    /* Before queue_end(), so that whoever sees the run ended sees its final counters. */
    monitor_clear_gauges(&appliance->monitor);
    runner_publish(appliance, runner->ports, NULL);
    queue_end(&appliance->queue, id, &ending, run_store_now());
    publisher_end(&runner->publisher);
    settings_free(&job->settings);
    json_decref(runner->request);
    json_decref(result);
}

void runner_serve(struct appliance *appliance, struct daemon_ports *ports)
{
    struct runner runner = {.appliance = appliance, .ports = ports};
    nanos_t queue_polled = 0;

    while (!interrupt_requested()) {
        if (period_elapsed(&queue_polled, QUEUE_PERIOD) &&
            (runner.run = queue_take(&appliance->queue, run_store_now())).record) {
            execute_run(&runner);
            json_decref(runner.run.record);
            queue_polled = 0;
            continue;
        }
        daemon_ports_idle(ports);
        do_periodic_work(&runner, NULL);
    }
}

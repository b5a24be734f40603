#include "control/run/runner.h"

#include "engine/tx/sender.h"
#include "procedure/procedure.h"
#include "result/json.h"
#include "settings/host_names.h"

#define PUBLISH_PERIOD (100 * MILLISECOND)
#define QUEUE_PERIOD (10 * MILLISECOND)

struct runner {
    struct appliance *appliance;
    struct run_writer *writer;
    struct daemon_ports *ports;
    nanos_t published;

    /* Of the run that is under way. */
    const struct taken_run *taken;
    json_t *request; /* with the changes so far */
    struct job job;

    struct progress_hooks hooks;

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
    return json_pack("{ss ss? so so so}", "id", runner->taken->run.id, "step", progress->step,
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

static void publish_if_due(struct runner *runner, const struct progress *progress)
{
    if (period_elapsed(&runner->published, PUBLISH_PERIOD))
        runner_publish(runner->appliance, runner->ports,
                       progress ? progress_json(runner, progress) : NULL);
}

static bool on_progress(void *arg, const struct progress *progress)
{
    struct runner *runner = arg;

    daemon_ports_poll(runner->ports);

    publish_if_due(runner, progress);
    /* An endless run is queued again at once, and then opens the interface as it now is. */
    return !atomic_load(&runner->appliance->queue.stop) &&
           !(runner->job.plan.endless && daemon_ports_have_changed(runner->ports));
}

static int admit(void *arg, const struct settings *trial, struct error *err)
{
    struct appliance *appliance = ((struct runner *)arg)->appliance;

    sender_limit_catching_up(appliance_headroom(appliance, trial));
    return appliance_check(appliance, trial, err);
}

static void open_stream(void *arg, const struct opening *opening)
{
    struct runner *runner = arg;

    job_hide_paths(&runner->job, opening->context);
    run_writer_open_entry(runner->writer, opening, runner->hooks.step);
}

static const struct settings *take_change(void *arg)
{
    struct runner *runner = arg;
    struct appliance *appliance = runner->appliance;
    json_t *change = pending_change_take(&appliance->pending_change, runner->taken->run.id);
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

    if (!refusal)
        sender_limit_catching_up(appliance_headroom(runner->appliance, &runner->next_job.settings));
    settings_free(&runner->next_job.settings);
    json_decref(refusal ? runner->next_request : runner->request);
    if (refusal) {
        pending_change_answer(&runner->appliance->pending_change, refusal);
        return;
    }
    runner->request = runner->next_request;
    run_writer_change_request(runner->writer, runner->request);
}

static void end_round(void *arg, const json_t *result)
{
    struct runner *runner = arg;

    job_hide_paths(&runner->job, result);
    if (run_writer_is_behind(runner->writer) && !runner->hooks.stopped) {
        fprintf(stderr, "ippmeter: warning: the disk has fallen far behind, so the run pauses "
                        "until its rounds are stored\n");
        runner->hooks.stopped = true;
    }
    run_writer_end_round(runner->writer, (json_t *)result);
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

/* The ports and the reflector are served meanwhile. */
static void await_writer(struct runner *runner, uint64_t ticket)
{
    while (!run_writer_has_done(runner->writer, ticket)) {
        daemon_ports_idle(runner->ports);
        publish_if_due(runner, NULL);
    }
}

/* Each start of a run looks its host names up again, unless that was done this recently. */
#define NAMES_FRESH (5 * SECOND)

static int await_names(struct runner *runner, struct error *err)
{
    for (nanos_t began = http_now();
         !host_names_are_ready(runner->request, http_now() - began + NAMES_FRESH);) {
        if (interrupt_requested() || atomic_load(&runner->appliance->queue.stop))
            return error_set(err, STATUS_INTERRUPTED, "stopped while its host name was looked up");
        daemon_ports_idle(runner->ports);
    }
    return 0;
}

static void execute_run(struct runner *runner)
{
    const struct taken_run *taken = runner->taken;
    struct job *job = &runner->job;
    struct error err = taken->error;
    json_t *result = NULL;

    *job = (struct job){0};
    runner->request = json_incref(taken->run.request);
    if (err.status == STATUS_OK && await_names(runner, &err) == 0 &&
        job_build(runner->appliance->settings, runner->request, job, &err) == 0) {
        job_use_calibration(job, taken->calibration);
        result = measure_job(runner, &err);
    }
    if (!result)
        job_hide_paths_in_error(runner->appliance->settings, job, &err);
    job_hide_paths(&runner->job, result);
    /* First, so that whoever sees the run ended sees its final counters. */
    runner_publish(runner->appliance, runner->ports, NULL);
    await_writer(runner, run_writer_end_run(runner->writer, result, &err));
    settings_free(&job->settings);
    json_decref(runner->request);
    json_decref(result);
}

static bool take_run(struct runner *runner)
{
    struct run due = run_store_first_due(&runner->appliance->runs, run_store_now());

    if (!due.record)
        return false;
    json_decref(due.record);
    await_writer(runner, run_writer_take_run(runner->writer, &runner->taken));
    return runner->taken->run.record;
}

void runner_serve(struct appliance *appliance, struct run_writer *writer,
                  struct daemon_ports *ports)
{
    struct runner runner = {.appliance = appliance, .writer = writer, .ports = ports};
    nanos_t queue_polled = 0;

    while (!interrupt_requested()) {
        if (period_elapsed(&queue_polled, QUEUE_PERIOD) && take_run(&runner)) {
            execute_run(&runner);

            queue_polled = 0;
            continue;
        }
        daemon_ports_idle(ports);
        publish_if_due(&runner, NULL);
    }
}

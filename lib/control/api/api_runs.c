/* The routes under /runs. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>

#include "base/quantity.h"
#include "control/api/api.h"
#include "result/json.h"
#include "result/report/report.h"
#include "settings/check/length.h"
#include "settings/host_names.h"

/* How long a reply waits for the control lcore. */
#define CHANGE_TIMEOUT (5 * SECOND)
#define STOP_TIMEOUT (10 * SECOND)

/* A result up to this size is read without holding other clients up. */
#define SMALL_RESULT_BYTES (256 << 10)

/* What an interval takes on disk. Those that close together are compressed together. */
#define LOGGED_INTERVAL_BYTES 250
#define LONE_INTERVAL_BYTES 700
#define FEW_STREAMS 8

#define REPORT_POLICY "default-src 'none'; style-src 'unsafe-inline'; img-src data:"

static void handle_by_size(struct call *call, void (*handle)(struct call *call))
{
    if (call->run.latest || call->run.result_bytes > SMALL_RESULT_BYTES)
        api_work_begin(call, handle);
    else
        handle(call);
}

/* With the status call->choice. The result goes out as it is stored, without being parsed. */
static void show_run(struct call *call)
{
    struct error err = {STATUS_BAD_INPUT, ""};
    char *text = NULL, *result = call->run.result ? run_store_result_text(&call->appliance->runs,
                                                                          &call->run, &err)
                                                  : NULL;

    /* A run that repeats must stay in reach, also when its last round is damaged. */
    if (!result && err.status != STATUS_BAD_INPUT && !run_is_active(&call->run)) {
        api_refuse(call, 500, &err);
        return;
    }

    json_t *snapshot = monitor_snapshot(&call->appliance->monitor),
           *shown = json_copy(call->run.record);
    bool is_live = call->run.state == RUN_RUNNING &&
                   strcmp(json_text_at(snapshot, "progress.id", ""), call->run.id) == 0;

    json_object_set(shown, "progress", is_live ? json_at(snapshot, "progress") : json_null());
    json_object_del(shown, "result");

    char *rest = json_dumps(shown, JSON_COMPACT | JSON_EMBED | JSON_REAL_PRECISION(15));
    if (!rest || asprintf(&text, "{%s,\"result\":%s}", rest, result ? result : "null") < 0)
        text = NULL;
    http_text(call->reply, "application/json", text);
    if (text)
        call->reply->status = call->choice;
    free(rest);
    free(result);
    json_decref(shown);
    json_decref(snapshot);
}

static void reply_with_run(struct call *call, unsigned status)
{
    call->choice = status;
    handle_by_size(call, show_run);
}

void api_show_run(struct call *call)
{
    reply_with_run(call, 200);
}

static void reload_run(struct call *call)
{
    struct run run = run_store_get(&call->appliance->runs, call->parameter);

    if (run.record) {
        json_decref(call->run.record);
        call->run = run;
    }
}

/* A run whose result is rolled up has its intervals on the disk alone. */
static int check_room(const struct store *store, const struct settings *settings, struct error *err)
{
    double needed =
        settings_interval_count(settings) *
        (settings->stream_count < FEW_STREAMS ? LONE_INTERVAL_BYTES : LOGGED_INTERVAL_BYTES);
    struct statvfs disk;

    if (settings->wanted.roll_up <= 1 || statvfs(store->folder, &disk) < 0 ||
        needed <= (double)disk.f_bavail * (double)disk.f_frsize)
        return 0;
    return error_set(err, STATUS_BAD_INPUT,
                     "interval: this run's intervals need about %.0f MB, and the state directory "
                     "has %.0f MB free; make room, or make the interval longer or the run shorter",
                     needed / 1e6, (double)disk.f_bavail * (double)disk.f_frsize / 1e6);
}

static int admit(struct appliance *appliance, const json_t *request, struct job *job,
                 struct error *err)
{
    const char *calibration = job->settings.calibration;

    if (appliance_admit(appliance, request, job, err) < 0)
        return -1;
    if (*calibration && !document_exists(&appliance->store, DOCUMENT_CALIBRATION, calibration))
        error_set(
            err, STATUS_BAD_INPUT,
            "calibration: none is stored as '%s'; make it with procedure calibrate and save_as",
            calibration);
    else if (check_room(&appliance->store, &job->settings, err) == 0)
        return 0;
    settings_free(&job->settings);
    return -1;
}

bool api_awaits_names(struct call *call, const json_t *pipeline)
{
    return call->reply->later = !host_names_are_ready(pipeline, call->request->age + SECOND);
}

void api_start_run(struct call *call)
{
    struct error err;
    struct job job;
    json_t *request = api_expand_pipeline(call, &err);

    if (api_awaits_names(call, request)) {
        json_decref(request);
        return;
    }
    if (!request || admit(call->appliance, request, &job, &err) < 0) {
        api_refuse(call, 500, &err);
        json_decref(request);
        return;
    }
    call->run = queue_add(&call->appliance->queue, request, &job);
    json_decref(request);
    settings_free(&job.settings);
    if (!call->run.record) {
        http_error(call->reply, 429,
                   "%d runs are queued or running, which is the limit; wait, or stop one",
                   QUEUE_MAX_RUNS);
        return;
    }
    reply_with_run(call, 201);
    call->reply->header = "Location";
    snprintf(call->reply->header_value, sizeof(call->reply->header_value), API_PREFIX "/runs/%s",
             call->run.id);
}

void api_list_runs(struct call *call)
{
    const char *text = http_query(call->request, "limit");
    int64_t limit = INT32_MAX;
    struct error err;

    if (text && quantity_parse_integer(text, 0, INT32_MAX, &limit, &err) < 0)
        http_error(call->reply, 400, "limit: %s", err.message);
    else
        http_json(call->reply, 200, run_store_list(&call->appliance->runs, (size_t)limit));
}

/* The run's request with the client's change. If that may not run, replies why and gives NULL. */
static json_t *changed_request(struct call *call)
{
    struct error err;
    struct job job;
    json_t *request = job_change(call->run.request, call->body, &err);

    if (request && appliance_admit(call->appliance, request, &job, &err) == 0) {
        settings_free(&job.settings);
        return request;
    }
    json_decref(request);
    api_refuse(call, 500, &err);
    return NULL;
}

static void await_change(struct call *call)
{
    struct pending_change *pending = &call->appliance->pending_change;
    struct http_request *request = call->request;
    struct error answer;

    if (pending_change_collect(pending, request->ticket, &answer)) {
        reload_run(call);
        if (answer.status == STATUS_OK)
            api_show_run(call);
        else
            api_refuse(call, 409, &answer);
    } else if ((request->age > CHANGE_TIMEOUT || call->run.state != RUN_RUNNING) &&
               pending_change_withdraw(pending, request->ticket)) {
        http_error(call->reply, 409, "the run is not sending, so nothing was changed");
    } else {
        call->reply->later = true;
    }
}

static void offer_change(struct call *call, json_t *request)
{
    struct appliance *appliance = call->appliance;

    if (call->run.state == RUN_QUEUED) {
        call->reply->later = !queue_change(&appliance->queue, call->parameter, RUN_QUEUED, request);
        reload_run(call);
        if (!call->reply->later)
            api_show_run(call);
    } else if (call->run.procedure != PROCEDURE_MEASURE) {
        http_error(call->reply, 409,
                   "only procedure measure can change while it runs; stop this one and start anew");
    } else if (call->request->age > CHANGE_TIMEOUT) {
        http_error(call->reply, 409, "other changes are being made; try again");
    } else {
        call->request->ticket = pending_change_offer(&appliance->pending_change, call->parameter,
                                                     call->body, http_now());
        call->reply->later = true;
    }
}

void api_change_run(struct call *call)
{
    json_t *request = NULL;

    if (call->request->ticket)
        await_change(call);
    else if (!run_is_active(&call->run))
        http_error(call->reply, 409, "the run has ended; start a new one");
    /* A change keeps the addresses, so any answer for their names will do. */
    else if (!host_names_are_ready(call->run.request, NANOS_NEVER))
        call->reply->later = true;
    else if ((request = changed_request(call)))
        offer_change(call, request);
    json_decref(request);
}

void api_stop_run(struct call *call)
{
    if (call->request->age == 0)
        queue_stop(&call->appliance->queue, call->parameter);
    reload_run(call);
    if (run_is_active(&call->run) && call->request->age < STOP_TIMEOUT)
        call->reply->later = true;
    else
        reply_with_run(call, run_is_active(&call->run) ? 202 : 200);
}

void api_delete_run(struct call *call)
{
    struct run_store *runs = &call->appliance->runs;
    struct error err;

    if (run_is_active(&call->run)) {
        http_error(call->reply, 409, "the run has not ended; stop it first");
        return;
    }
    pthread_mutex_lock(&runs->writing);
    int status = run_store_remove(runs, call->parameter, &err);
    pthread_mutex_unlock(&runs->writing);
    if (status < 0)
        api_refuse(call, 500, &err);
    else
        call->reply->status = 204;
}

static char *more_events(void *arg, struct http_stream *stream)
{
    struct appliance *appliance = arg;
    struct short_text id;

    /* The run is read before its events: if it has ended, all its events have been added. */
    snprintf(id.text, sizeof(id.text), "%llu", (unsigned long long)stream->source);
    struct run run = run_store_get(&appliance->runs, id.text);
    char *text = events_read(&appliance->events, stream->source, &stream->position);

    if (!text && !run_is_active(&run)) {
        char *data = json_dumps(run.record, JSON_COMPACT);

        stream->ended = true;
        if (asprintf(&text, "event: end\ndata: %s\n\n", data ? data : "{}") < 0)
            text = NULL;
        free(data);
    }
    json_decref(run.record);
    return text;
}

void api_follow_run(struct call *call)
{
    const char *last = http_header(call->request, "Last-Event-ID");

    call->reply->status = 200;
    call->reply->type = "text/event-stream";
    call->reply->stream = (struct http_stream){more_events, strtoull(call->parameter, NULL, 10),
                                               .position = last ? strtoull(last, NULL, 10) : 0};
}

char *api_result_text(struct call *call)
{
    struct error err;
    char *text = run_store_result_text(&call->appliance->runs, &call->run, &err);

    if (!text && err.status != STATUS_BAD_INPUT)
        api_refuse(call, 500, &err);
    else if (!text && run_is_active(&call->run))
        http_error(call->reply, 409, "the run has no result yet; wait for it, or stop it");
    else if (!text)
        http_error(call->reply, 409, "the run has no result: %s",
                   call->run.error    ? call->run.error
                   : call->run.result ? "it is no longer stored"
                                      : "it was stopped before it began");
    return text;
}

static void show_result(struct call *call)
{
    char *text = api_result_text(call);

    if (text)
        http_text(call->reply, "application/json", text);
}

void api_show_result(struct call *call)
{
    handle_by_size(call, show_result);
}

static void render(struct call *call, const json_t *result, enum report_format format)
{
    static const char *const types[] = {[REPORT_HTML] = "text/html; charset=utf-8",
                                        [REPORT_JUNIT] = "application/xml",
                                        [REPORT_CSV] = "text/csv; charset=utf-8"};
    struct error err;
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    int status = out ? report_write(out, result, format, &err) : error_no_memory(&err);

    if (out)
        fclose(out);
    if (status < 0) {
        free(text);
        http_error(call->reply, 409, "%s", err.message);
        return;
    }
    http_text(call->reply, types[format], text);
    call->reply->content_policy = REPORT_POLICY;
}

/* In the format call->choice. */
static void show_report(struct call *call)
{
    char *text = api_result_text(call);

    if (!text)
        return;

    json_t *result = json_loads(text, 0, NULL);
    free(text);
    render(call, result, call->choice);
    json_decref(result);
}

void api_show_report(struct call *call)
{
    const char *asked = http_query(call->request, "format");
    enum report_format format;
    struct short_text file;
    struct error err;

    snprintf(file.text, sizeof(file.text), "report.%s", asked ? asked : "html");
    if (report_format_of(file.text, &format, &err) < 0) {
        http_error(call->reply, 400, "format must be html, xml or csv");
        return;
    }

    call->choice = format;
    api_work_begin(call, show_report);
}

#include "control/api/api.h"

#include <string.h>

#include "control/monitor/prometheus.h"
#include "result/json.h"
#include "settings/pipeline.h"
#include "settings/registry/registry.h"

static void show_status(struct call *call)
{
    http_json(call->reply, 200, appliance_status(call->appliance));
}

static void list_ports(struct call *call)
{
    json_t *snapshot = monitor_snapshot(&call->appliance->monitor);

    http_json(call->reply, 200, json_incref(json_at(snapshot, "ports")));
    json_decref(snapshot);
}

static void list_registry(struct call *call)
{
    http_json(call->reply, 200, registry_to_json(NULL));
}

static void show_openapi(struct call *call)
{
    http_json(call->reply, 200, json_incref(call->appliance->openapi));
}

static void show_metrics(struct call *call)
{
    json_t *status = appliance_status(call->appliance);
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    if (out) {
        prometheus_write(out, &call->appliance->monitor, status);
        fclose(out);
    }
    http_text(call->reply, PROMETHEUS_TYPE, text);
    json_decref(status);
}

#define RUNS API_PREFIX "/runs"
#define RUN RUNS "/{id}"
#define CALIBRATION API_PREFIX "/calibrations/{name}"
#define PIPELINE API_PREFIX "/pipelines/{name}"
#define GIVES(what, ...) .gives = (what), .statuses = {__VA_ARGS__}

const struct api_route api_routes[] = {
    {"POST", RUNS, api_start_run, "startRun", "Queue a run", "Pipeline",
     GIVES("Run", 201, 400, 429)},
    {"GET", RUNS, api_list_runs, "listRuns",
     "The runs, oldest first, with digests of their results", GIVES("Runs", 200, 400), "limit"},
    {"GET", RUN, api_show_run, "showRun", "A run with its progress and result",
     GIVES("Run", 200, 404)},
    {"PATCH", RUN, api_change_run, "changeRun", "Change a queued or running run", "Change",
     GIVES("Run", 200, 400, 404, 409)},
    {"DELETE", RUN, api_delete_run, "deleteRun", "Remove a run that has ended",
     GIVES(NULL, 204, 404, 409)},
    {"POST", RUN "/stop", api_stop_run, "stopRun", "End a run and keep its result",
     GIVES("Run", 200, 202, 404)},
    {"GET", RUN "/events", api_follow_run, "followRun", "Its intervals as server-sent events",
     GIVES("text/event-stream", 200, 404, 429)},
    {"GET", RUN "/result", api_show_result, "showResult", "Its result alone",
     GIVES("Result", 200, 404, 409)},
    {"GET", RUN "/intervals", api_list_intervals, "listIntervals",
     "Every interval within a range of time", GIVES("text/csv", 200, 400, 404, 409, 429),
     "since until"},
    {"GET", RUN "/report", api_show_report, "showReport", "Its report",
     GIVES("text/html application/xml text/csv", 200, 400, 404, 409), "format"},
    {"GET", API_PREFIX "/calibrations", api_list_calibrations, "listCalibrations",
     "The stored calibrations", GIVES("Calibrations", 200)},
    {"GET", CALIBRATION, api_show_calibration, "showCalibration",
     "A calibration, as the file that --calibration takes", GIVES("Result", 200, 400, 404)},
    {"PUT", CALIBRATION, api_save_calibration, "saveCalibration",
     "Keep a finished run of calibrate under this name", "Source", GIVES(NULL, 204, 400, 507)},
    {"DELETE", CALIBRATION, api_delete_calibration, "deleteCalibration", "Remove a calibration",
     GIVES(NULL, 204, 400, 404)},
    {"GET", API_PREFIX "/status", show_status, "showStatus", "The appliance", GIVES("Status", 200)},
    {"GET", API_PREFIX "/ports", list_ports, "listPorts", "Its ports", GIVES("Ports", 200)},
    {"GET", API_PREFIX "/registry", list_registry, "listRegistry", "The IANA registry's metrics",
     GIVES("Registry", 200)},
    {"GET", API_PREFIX "/pipelines", api_list_pipelines, "listPipelines",
     "The shipped pipelines, without their ports, and the saved ones", GIVES("Pipelines", 200)},
    {"PUT", PIPELINE, api_save_pipeline, "savePipeline", "Keep a pipeline under this name",
     "Pipeline", GIVES(NULL, 204, 400, 507)},
    {"DELETE", PIPELINE, api_delete_pipeline, "deletePipeline", "Remove a saved pipeline",
     GIVES(NULL, 204, 400, 404)},
    {"GET", API_PREFIX "/openapi.json", show_openapi, "showOpenApi", "This document",
     GIVES("Document", 200)},
    {"GET", "/metrics", show_metrics, "showMetrics", "For Prometheus", GIVES("text/plain", 200)},
    {0},
};

void api_refuse(struct call *call, unsigned otherwise, const struct error *err)
{
    http_error(call->reply, err->status == STATUS_BAD_INPUT ? 400 : otherwise, "%s", err->message);
}

/* The {id} or {name} of a path. It holds more than any valid one, so that a value which is
 * truncated to fit is still refused. */
struct path_parameter {
    char text[2 * STORE_NAME_SIZE];
};

static bool matches(const char *pattern, const char *path, struct path_parameter *parameter)
{
    size_t before = strcspn(pattern, "{");

    if (!pattern[before])
        return strcmp(pattern, path) == 0;
    if (strncmp(pattern, path, before) != 0)
        return false;

    size_t length = strcspn(path + before, "/");
    snprintf(parameter->text, sizeof(parameter->text), "%.*s", (int)length, path + before);
    return length > 0 && strcmp(strchr(pattern, '}') + 1, path + before + length) == 0;
}

static void call_handler(const struct api_route *route, struct call *call)
{
    const struct http_request *request = call->request;
    struct error err;

    if (strstr(route->path, "{id}") &&
        !(call->run = run_store_get(&call->appliance->runs, call->parameter)).record)
        http_error(call->reply, 404, "there is no run '%s'; GET " RUNS " lists them",
                   call->parameter);
    else if (route->takes && request->size == 0)
        http_error(call->reply, 400, "the body is empty; send a JSON object");
    else if (route->takes &&
             !(call->body = pipeline_parse(request->body, request->size, "body", &err)))
        http_error(call->reply, 400, "%s", err.message);
    else
        route->handle(call);
    json_decref(call->run.record);
    json_decref(call->body);
}

void api_handle(void *arg, struct http_request *request, struct http_reply *reply)
{
    struct path_parameter parameter = {""};
    struct call call = {arg, request, reply, .parameter = parameter.text};
    struct short_text allowed = {""};
    size_t used = 0;

    if (request->work) {
        api_work_collect(request, reply);
        return;
    }
    if (pages_has(request->path) && strcmp(request->method, "GET") == 0) {
        pages_reply(&call.appliance->pages, request->path, reply);
        return;
    }
    for (const struct api_route *route = api_routes; route->method; route++) {
        if (!matches(route->path, request->path, &parameter))
            continue;
        if (strcmp(route->method, request->method) == 0) {
            call_handler(route, &call);
            return;
        }
        used += (size_t)snprintf(allowed.text + used, sizeof(allowed.text) - used, "%s%s",
                                 used ? ", " : "", route->method);
    }
    if (used == 0) {
        http_error(reply, 404, "there is no route '%.200s'; " API_PREFIX "/openapi.json lists them",
                   request->path);
        return;
    }
    http_error(reply, 405, "this route takes %s, not %.20s", allowed.text, request->method);
    reply->header = "Allow";
    snprintf(reply->header_value, sizeof(reply->header_value), "%s", allowed.text);
}

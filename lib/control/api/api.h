/* The routes of the HTTP API. One table drives the dispatch and the OpenAPI document. */
#pragma once

#include "control/appliance.h"
#include "control/http/http.h"

#define API_PREFIX "/api/v1"

struct call {
    struct appliance *appliance;
    struct http_request *request;
    struct http_reply *reply;
    const char *parameter; /* what the path has in place of {id} or {name} */
    struct run run;        /* the run {id}; its record is released after the handler */
    json_t *body;          /* for a route that takes one */

    /* What a handler has read from the request, for api_work_begin(). */
    unsigned choice;
    nanos_t from;
    nanos_t until;
};

struct api_route {
    const char *method;
    const char *path;
    void (*handle)(struct call *call);
    const char *operation;
    const char *summary;
    const char *takes; /* the request body's schema by name, or NULL */
    const char *gives; /* the reply's schema, or media types between spaces, or NULL */
    unsigned statuses[6];
    const char *query; /* the names of its parameters between spaces, or NULL */
};

/* Ends with a row whose method is NULL. */
extern const struct api_route api_routes[];

/* The handler for struct http_config. arg is a struct appliance. */
void api_handle(void *arg, struct http_request *request, struct http_reply *reply);

/* Replies 400 for bad input, and else with `otherwise`. */
void api_refuse(struct call *call, unsigned otherwise, const struct error *err);

json_t *openapi_build(struct error *err);

/* Has `handle` make the reply on another thread, where the call has no `request`. */
void api_work_begin(struct call *call, void (*handle)(struct call *call));
void api_work_collect(struct http_request *request, struct http_reply *reply);

/* In api_runs.c. */
void api_start_run(struct call *call);
void api_list_runs(struct call *call);
void api_show_run(struct call *call);
void api_change_run(struct call *call);
void api_stop_run(struct call *call);
void api_delete_run(struct call *call);
void api_follow_run(struct call *call);
void api_show_result(struct call *call);
void api_show_report(struct call *call);

/* The text of the run's result, to be freed. If it has none, replies why and gives NULL. */
char *api_result_text(struct call *call);

/* In api_intervals.c. */
void api_list_intervals(struct call *call);

/* In api_calibrations.c. */
void api_list_calibrations(struct call *call);
void api_show_calibration(struct call *call);
void api_save_calibration(struct call *call);
void api_delete_calibration(struct call *call);
void api_delete_document(struct call *call, enum document_kind kind);

/* In api_pipelines.c. */
void api_list_pipelines(struct call *call);
void api_save_pipeline(struct call *call);
void api_delete_pipeline(struct call *call);

/* A new reference to the body, or if that has "pipeline", to that pipeline with the body's other
 * settings. */
json_t *api_expand_pipeline(struct call *call, struct error *err);

/* Whether the pipeline's host names are still being looked up. If so, the reply is put off. */
bool api_awaits_names(struct call *call, const json_t *pipeline);

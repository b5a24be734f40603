/* The routes under /calibrations. */
#include <stdlib.h>

#include "control/api/api.h"
#include "control/store/calibrations.h"
#include "result/json.h"

static void list_calibrations(struct call *call)
{
    http_json(call->reply, 200, calibrations_list(&call->appliance->store));
}

void api_list_calibrations(struct call *call)
{
    api_work_begin(call, list_calibrations);
}

/* Replies with the reason if there is no such document. */
static bool find(struct call *call, enum document_kind kind)
{
    struct error err;

    if (document_check_name(kind, call->parameter, &err) < 0)
        api_refuse(call, 400, &err);
    else if (!document_exists(&call->appliance->store, kind, call->parameter))
        http_error(call->reply, 404, "no %s is stored as '%s'", document_kind_name(kind),
                   call->parameter);
    return call->reply->status == 0;
}

static void show_calibration(struct call *call)
{
    struct error err;
    json_t *result =
        document_load(&call->appliance->store, DOCUMENT_CALIBRATION, call->parameter, &err);

    if (result)
        http_json(call->reply, 200, result);
    else
        http_error(call->reply, 500, "%s", err.message);
}

void api_show_calibration(struct call *call)
{
    if (find(call, DOCUMENT_CALIBRATION))
        api_work_begin(call, show_calibration);
}

void api_delete_document(struct call *call, enum document_kind kind)
{
    struct error err;

    if (!find(call, kind))
        return;
    if (document_remove(&call->appliance->store, kind, call->parameter, &err) < 0)
        api_refuse(call, 500, &err);
    else
        call->reply->status = 204;
}

void api_delete_calibration(struct call *call)
{
    api_delete_document(call, DOCUMENT_CALIBRATION);
}

static void save_calibration(struct call *call)
{
    struct appliance *appliance = call->appliance;
    struct error err;

    call->run = run_store_get(&appliance->runs, json_text_at(call->body, "run", ""));

    char *text =
        call->run.record ? run_store_result_text(&appliance->runs, &call->run, &err) : NULL;
    json_t *result = text ? json_loads(text, 0, NULL) : NULL;

    if (!result)
        http_error(call->reply, 400, "run: name one that has a result, as in {\"run\": \"7\"}");
    else if (calibrations_save(&appliance->store, call->parameter, result, &err) < 0)
        api_refuse(call, 507, &err);
    else
        call->reply->status = 204;
    json_decref(result);
    free(text);
}

void api_save_calibration(struct call *call)
{
    api_work_begin(call, save_calibration);
}

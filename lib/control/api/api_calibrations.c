/* The routes under /calibrations. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/api/api.h"
#include "control/store/calibrations.h"
#include "result/json.h"

void api_list_calibrations(struct call *call)
{
    http_json(call->reply, 200, calibrations_list(&call->appliance->store));
}

/* Replies with the reason if there is no such calibration. */
static bool find(struct call *call, struct store_path *path)
{
    struct error err;

    if (store_calibration_path(&call->appliance->store, call->parameter, path, &err) < 0)
        api_refuse(call, 400, &err);
    else if (access(path->text, F_OK) < 0)
        http_error(call->reply, 404, "no calibration is stored as '%s'", call->parameter);
    return call->reply->status == 0;
}

void api_show_calibration(struct call *call)
{
    struct store_path path;

    if (find(call, &path))
        http_text(call->reply, "application/json", store_read(path.text));
}

void api_delete_calibration(struct call *call)
{
    struct store_path path;

    if (!find(call, &path))
        return;
    if (unlink(path.text) < 0)
        http_error(call->reply, 500, "cannot remove the calibration: %s", strerror(errno));
    else
        call->reply->status = 204;
}

void api_save_calibration(struct call *call)
{
    struct appliance *appliance = call->appliance;
    struct error err;

    call->run = run_store_get(&appliance->runs, json_text_at(call->body, "run", ""));

    char *text = call->run.record ? run_store_result_text(&appliance->runs, &call->run) : NULL;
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

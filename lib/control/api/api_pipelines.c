/* The routes under /pipelines: the shipped ones, and those that clients have saved. */
#include <string.h>

#include "control/api/api.h"
#include "control/api/client_settings.h"
#include "result/json.h"
#include "settings/pipeline.h"
#include "settings/registry/registry.h"

static bool is_passive(const json_t *pipeline)
{
    json_int_t id = json_integer_value(json_at(pipeline, "metric"));

    for (unsigned i = 0; i < REGISTRY_SIZE; i++)
        if (registry[i].id == id)
            return registry[i].family->sample == SAMPLE_PASSIVE;
    return false;
}

/* Consumes pipeline. */
static void append(json_t *list, const char *name, json_t *pipeline, bool saved)
{
    if (pipeline && !is_passive(pipeline))
        json_array_append_new(
            list, json_pack("{ss sO sb}", "name", name, "pipeline", pipeline, "saved", saved));
    json_decref(pipeline);
}

void api_list_pipelines(struct call *call)
{
    struct store *store = &call->appliance->store;
    json_t *list = json_array(), *saved = documents_list(store, DOCUMENT_PIPELINE);
    char names[4096], *rest = NULL;
    struct error ignored;

    pipeline_list_shipped(names, sizeof(names));
    for (char *name = strtok_r(names, ", ", &rest); name; name = strtok_r(NULL, ", ", &rest))
        if (!document_exists(store, DOCUMENT_PIPELINE, name))
            append(list, name, client_settings_shipped(name), false);
    for (size_t i = 0; i < json_array_size(saved); i++) {
        const char *name = json_string_value(json_array_get(saved, i));

        append(list, name, document_load(store, DOCUMENT_PIPELINE, name, &ignored), true);
    }
    json_decref(saved);
    http_json(call->reply, 200, list);
}

json_t *api_expand_pipeline(struct call *call, struct error *err)
{
    const json_t *named = json_object_get(call->body, "pipeline");
    const char *name = json_is_string(named) ? json_string_value(named) : "";

    if (!named)
        return json_incref(call->body);

    json_t *pipeline = NULL;
    if (document_check_name(DOCUMENT_PIPELINE, name, err) == 0 &&
        !(pipeline = document_load(&call->appliance->store, DOCUMENT_PIPELINE, name, err)) &&
        err->status == STATUS_BAD_INPUT && !(pipeline = client_settings_shipped(name)))
        error_set(err, STATUS_BAD_INPUT,
                  "none is called '%s'; GET " API_PREFIX "/pipelines lists them", name);
    if (!pipeline) {
        error_prefix(err, "pipeline");
        return NULL;
    }
    job_override(pipeline, call->body);
    json_object_del(pipeline, "pipeline");
    return pipeline;
}

void api_save_pipeline(struct call *call)
{
    struct appliance *appliance = call->appliance;
    struct error err;
    struct job job;
    json_t *pipeline = api_expand_pipeline(call, &err);

    if (api_awaits_names(call, pipeline)) {
        json_decref(pipeline);
        return;
    }
    if (!pipeline || job_build(appliance->settings, pipeline, &job, &err) < 0) {
        api_refuse(call, 500, &err);
    } else {
        settings_free(&job.settings);
        if (document_save(&appliance->store, DOCUMENT_PIPELINE, call->parameter, pipeline, &err) <
            0)
            api_refuse(call, 507, &err);
        else
            call->reply->status = 204;
    }
    json_decref(pipeline);
}

void api_delete_pipeline(struct call *call)
{
    api_delete_document(call, DOCUMENT_PIPELINE);
}

/* The OpenAPI document: paths from the table of routes, requests from the table of settings, and
 * replies from the shipped schemas. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/datadir.h"
#include "control/api/api.h"
#include "control/api/client_settings.h"
#include "result/json.h"
#include "settings/schema.h"

#define SCHEMAS "#/components/schemas/"
#define OWN_DEFINITIONS "#/$defs/"

/* Rewrites each "$ref" of "#/$defs/NAME" in a schema file to base + NAME. */
static void rebase_references(json_t *schema, const char *base)
{
    json_t *values = json_pack("[O?]", schema); /* grows as it is walked */

    for (size_t next = 0; next < json_array_size(values); next++) {
        json_t *value = json_array_get(values, next), *inner;
        const char *target = json_string_value(json_object_get(value, "$ref")), *key;

        if (target && strncmp(target, OWN_DEFINITIONS, strlen(OWN_DEFINITIONS)) == 0)
            json_object_set_new(value, "$ref",
                                json_sprintf("%s%s", base, target + strlen(OWN_DEFINITIONS)));
        json_object_foreach (value, key, inner)
            json_array_append(values, inner);
        json_array_extend(values, value);
    }
    json_decref(values);
}

static json_t *load_schema(const char *name, const char *base, struct error *err)
{
    struct store_path folder, path;

    if (datadir_find("schemas", folder.text, sizeof(folder.text), err) < 0)
        return NULL;
    snprintf(path.text, sizeof(path.text), "%s/%s.schema.json", folder.text, name);

    json_t *schema = json_load_file(path.text, 0, NULL);
    if (!schema)
        error_set(err, STATUS_CANNOT_MEASURE, "cannot read '%.400s'; install again", path.text);
    json_object_del(schema, "$schema");
    rebase_references(schema, base);
    return schema;
}

static bool may_start(const struct setting *row)
{
    return client_right(row->name) >= RIGHT_AT_START;
}

static bool may_change(const struct setting *row)
{
    return client_right(row->name) == RIGHT_LIVE || strcmp(row->name, "name") == 0;
}

static json_t *pipeline_schema(void)
{
    json_t *schema = settings_schema(may_start), *properties = json_at(schema, "properties");

    for (const struct setting *row = job_plan_table; row->name; row++)
        json_object_set_new(properties, row->name, setting_schema(row));
    json_object_set_new(
        properties, "pipeline",
        json_pack("{ss ss}", "type", "string", "description",
                  "a saved or shipped pipeline, whose settings the others override"));
    json_object_set_new(json_at(properties, "calibration"), "description",
                        json_string("the name of a stored calibration"));
    json_object_set_new(json_at(properties, "port"), "description",
                        json_string("one of the daemon's ports; by default its --port"));
    json_object_del(json_at(properties, "port"), "default");
    return schema;
}

static json_t *content_of(const char *what)
{
    json_t *content = json_object();

    if (!strchr(what, '/'))
        json_object_set_new(content, "application/json",
                            json_pack("{s{ss+}}", "schema", "$ref", SCHEMAS, what));
    for (size_t length; strchr(what, '/'); what += length + (what[length] == ' ')) {
        length = strcspn(what, " ");
        json_object_setn_new(content, what, length,
                             json_pack("{s{ss}}", "schema", "type", "string"));
    }
    return content;
}

static void add_response(json_t *responses, unsigned status, const char *gives)
{
    const char *what = status < 300 ? gives : "Error";
    struct short_text key;

    snprintf(key.text, sizeof(key.text), "%u", status);
    json_object_set_new(responses, key.text,
                        json_pack("{ss so*}", "description", http_reason(status), "content",
                                  what ? content_of(what) : NULL));
}

static json_t *parameters_of(const struct api_route *route)
{
    const char *brace = strchr(route->path, '{');
    json_t *list = json_array();

    if (brace)
        json_array_append_new(list, json_pack("{ss% ss sb s{ss}}", "name", brace + 1,
                                              strcspn(brace + 1, "}"), "in", "path", "required",
                                              true, "schema", "type", "string"));
    for (const char *name = route->query; name && *name; name += strspn(name, " ")) {
        size_t length = strcspn(name, " ");

        json_array_append_new(list, json_pack("{ss% ss s{ss+%}}", "name", name, length, "in",
                                              "query", "schema", "$ref", SCHEMAS, name, length));
        name += length;
    }
    return list;
}

static json_t *operation_of(const struct api_route *route)
{
    json_t *responses = json_object();

    for (const unsigned *status = route->statuses; *status; status++)
        add_response(responses, *status, route->gives);
    add_response(responses, 401, NULL);
    if (route->takes)
        add_response(responses, 413, NULL);
    add_response(responses, 500, NULL);
    return json_pack(
        "{ss ss so so* so}", "operationId", route->operation, "summary", route->summary,
        "parameters", parameters_of(route), "requestBody",
        route->takes ? json_pack("{sb so}", "required", true, "content", content_of(route->takes))
                     : NULL,
        "responses", responses);
}

static json_t *all_paths(void)
{
    json_t *paths = json_object();

    for (const struct api_route *route = api_routes; route->method; route++) {
        struct short_text method = {""};

        for (size_t i = 0; route->method[i]; i++)
            method.text[i] = (char)tolower(route->method[i]);
        if (!json_object_get(paths, route->path))
            json_object_set_new(paths, route->path, json_object());
        json_object_set_new(json_object_get(paths, route->path), method.text, operation_of(route));
    }
    return paths;
}

json_t *openapi_build(struct error *err)
{
    json_t *api = load_schema("api", SCHEMAS, err);
    json_t *result = api ? load_schema("result", SCHEMAS "Result/$defs/", err) : NULL;
    json_t *schemas = json_incref(json_object_get(api, "$defs")), *document = NULL;

    if (result) {
        json_object_update_new(schemas,
                               json_pack("{so so so}", "Pipeline", pipeline_schema(), "Change",
                                         settings_schema(may_change), "Result", result));
        document = json_pack("{ss s{ss ss sO?} s[{s[]}] so s{sO s{s{ss ss}}}}", "openapi", "3.1.0",
                             "info", "title", "ippmeter", "version", IPPMETER_VERSION,
                             "description", json_at(api, "description"), "security", "token",
                             "paths", all_paths(), "components", "schemas", schemas,
                             "securitySchemes", "token", "type", "http", "scheme", "bearer");
        if (!document)
            error_no_memory(err);
    }
    json_decref(schemas);
    json_decref(api);
    return document;
}

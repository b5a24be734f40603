#include "control/run/job.h"

#include <stdio.h>
#include <string.h>

#include "control/api/client_settings.h"
#include "control/api/policy.h"
#include "procedure/measure/auto_port.h"
#include "result/json.h"
#include "settings/check/length.h"
#include "settings/check/metric.h"
#include "settings/destination.h"
#include "settings/types.h"

#define ENDLESS_ROUND "15min"
#define QUOTED_PATH_LEAST 80
#define PLAN(member)                                                                               \
    .offset = offsetof(struct job_plan, member), .size = sizeof(((struct job_plan *)0)->member)

const struct setting job_plan_table[] = {
    {"every", .type = &type_span, "run again and again, this long from one start to the next",
     PLAN(every), .least = SECOND, .most = SETTINGS_LONGEST_RUN},
    {"times", .type = &type_integer, "with every: end after this many rounds", PLAN(times),
     .least = 1, .most = JSON_SAFE_INTEGER},
    {"endless", .type = &type_switch,
     "send without a pause until stopped, with a result each duration (" ENDLESS_ROUND ")",
     PLAN(endless)},
    {"save_as", .type = &type_text, "calibrate: keep the calibration under this name",
     PLAN(save_as), .least = 1},
    {0},
};

int job_read_plan(const json_t *request, struct job_plan *plan, struct error *err)
{
    *plan = (struct job_plan){0};
    for (const struct setting *row = job_plan_table; row->name; row++) {
        const json_t *value = json_at(request, row->name);

        if (value && setting_read(row, value, plan, err) < 0)
            return error_prefix(err, "%s", row->name);
    }
    if (plan->every && plan->endless)
        return error_set(err, STATUS_BAD_INPUT, "every cannot be given with endless; keep one");
    if (plan->times && !plan->every)
        return error_set(err, STATUS_BAD_INPUT, "times needs every: how often to run");
    return 0;
}

static int check_port(const struct settings *daemon, const char *setting, const char *name,
                      struct error *err)
{
    if (strcmp(daemon->port, name) == 0 || strcmp(daemon->rx_port, name) == 0)
        return 0;
    return error_set(err, STATUS_BAD_INPUT,
                     "%s: '%.100s' is not a port of this daemon; leave it out, or pick one such as "
                     "'%.200s'",
                     setting, name, daemon->port);
}

static void default_to(json_t *pipeline, const char *name, json_t *value)
{
    if (json_at(pipeline, name))
        json_decref(value);
    else
        json_object_set_new(pipeline, name, value);
}

static void add_defaults(const struct settings *daemon, const struct job_plan *plan,
                         json_t *pipeline)
{
    const json_t *loopback = json_at(pipeline, "loopback");
    bool one_port = json_at(pipeline, "port") || json_object_get(pipeline, "rx_port") ||
                    strcmp(json_text_at(pipeline, "peer", "self"), "self") != 0 ||
                    (loopback && !json_is_false(loopback) &&
                     strcmp(json_text_at(pipeline, "loopback", ""), "false") != 0);

    if (*daemon->rx_port && !one_port)
        default_to(pipeline, "rx_port", json_string(daemon->rx_port));
    default_to(pipeline, "port", json_string(daemon->port));
    default_to(pipeline, "timestamps",
               setting_write(setting_lookup(SETTINGS_SERVE, "timestamps"), daemon));
    if (daemon->clock_error != NANOS_UNDEFINED)
        default_to(pipeline, "clock_error", json_string(nanos_text(daemon->clock_error).text));
    if (plan->endless && !json_at(pipeline, "count") && !json_at(pipeline, "end"))
        default_to(pipeline, "duration", json_string(ENDLESS_ROUND));
}

/* A key_id picks one of the daemon's keys. */
static int add_key_file(const struct settings *daemon, json_t *object, struct error *err)
{
    if (!json_at(object, "key_id"))
        return 0;
    if (!*daemon->serve.key_file)
        return error_set(
            err, STATUS_BAD_INPUT,
            "key_id: this daemon has no keys; the operator gives them with --key-file");
    json_object_set_new(object, "key_file", json_string(daemon->serve.key_file));
    return 0;
}

static int build_settings(const struct settings *daemon, json_t *pipeline, struct job *job,
                          struct error *err)
{
    json_t *stream;
    size_t i;

    add_defaults(daemon, &job->plan, pipeline);
    json_array_foreach (json_object_get(pipeline, "streams"), i, stream)
        if (add_key_file(daemon, stream, err) < 0)
            return -1;
    if (add_key_file(daemon, pipeline, err) < 0)
        return -1;
    if (settings_build(&(struct settings_request){SETTINGS_RUN, .pipeline = pipeline},
                       &job->settings, err) == 0)
        return 0;
    if (strstr(err->message, "key_file is missing"))
        error_set(err, STATUS_BAD_INPUT, "key_id is missing: name one of the daemon's keys");
    return -1;
}

static int check_calibration_name(const char *name, struct error *err)
{
    return document_check_name(DOCUMENT_CALIBRATION, name, err) < 0
               ? error_prefix(err, "calibration")
               : 0;
}

static int check_endless(const struct settings *settings, struct error *err)
{
    nanos_t least = SECOND;

    for (unsigned i = 0; i < settings->stream_count; i++) {
        if (settings->streams[i].spread > 1)
            return error_set(err, STATUS_BAD_INPUT,
                             "spread cannot be given with endless; use every instead");
        least = settings->streams[i].tmax > least ? settings->streams[i].tmax : least;
    }
    if (settings->procedure != PROCEDURE_MEASURE || settings->count)
        return error_set(err, STATUS_BAD_INPUT,
                         "endless is for procedure measure, without a count; use every instead");
    if (settings->duration < least)
        return error_set(err, STATUS_BAD_INPUT,
                         "duration: a round of an endless run must last at least 1s, and as long "
                         "as tmax; make it %s or more",
                         nanos_text(least).text);
    return 0;
}

static int check_plan(const struct job *job, struct error *err)
{
    const struct job_plan *plan = &job->plan;

    if (*plan->save_as && job->settings.procedure != PROCEDURE_CALIBRATE)
        return error_set(err, STATUS_BAD_INPUT, "save_as is for procedure calibrate");
    if (*plan->save_as && document_check_name(DOCUMENT_CALIBRATION, plan->save_as, err) < 0)
        return error_prefix(err, "save_as");
    if (job_has_rounds(plan) && job->settings.end != NANOS_UNDEFINED)
        return error_set(err, STATUS_BAD_INPUT,
                         "end cannot be given with every or endless; give each round a duration");
    return plan->endless ? check_endless(&job->settings, err) : 0;
}

static int check_job(const struct settings *daemon, struct job *job, struct error *err)
{
    const struct settings *settings = &job->settings;

    if (settings_are_passive(settings))
        return error_set(err, STATUS_BAD_INPUT,
                         "metric: entries 22 to 26 are passive, and the daemon runs only active "
                         "tests; use 'ippmeter observe' on a mirror port");
    if (settings_roll_up_beyond(&job->settings, POLICY_MAX_INTERVALS, err) < 0 ||
        check_port(daemon, "port", settings->port, err) < 0 ||
        (*settings->rx_port && check_port(daemon, "rx_port", settings->rx_port, err) < 0) ||
        (*settings->calibration && check_calibration_name(settings->calibration, err) < 0))
        return -1;
    if (strcmp(settings->port, daemon->serve.reflect_port) == 0 &&
        (settings->loopback || settings->timestamps != daemon->timestamps))
        return error_set(
            err, STATUS_BAD_INPUT,
            "%s: the port would have to be reopened, which would cut off the reflector "
            "on it; leave that out",
            settings->loopback ? "loopback" : "timestamps");
    return check_plan(job, err);
}

int job_build(const struct settings *daemon, const json_t *request, struct job *job,
              struct error *err)
{
    json_t *pipeline = json_deep_copy(request);

    if (!pipeline)
        return error_no_memory(err);
    for (const struct setting *row = job_plan_table; row->name; row++)
        json_object_del(pipeline, row->name);
    json_object_del(pipeline, "$schema");
    *job->calibration = '\0';

    int status = client_settings_check(pipeline, RIGHT_AT_START, err);
    /* A wrong port is reported before any setting that does not suit it. */
    if (status == 0 && !json_text_is(pipeline, "port", PORT_AUTO))
        status = check_port(daemon, "port", json_text_at(pipeline, "port", daemon->port), err);
    if (status == 0)
        status = job_read_plan(request, &job->plan, err);
    if (status == 0)
        status = build_settings(daemon, pipeline, job, err);
    json_decref(pipeline);
    if (status == 0 &&
        (auto_port_choose(&job->settings, err) < 0 || check_job(daemon, job, err) < 0)) {
        settings_free(&job->settings);
        return -1;
    }
    return status;
}

void job_use_calibration(struct job *job, int fd)
{
    if (fd < 0)
        return;
    snprintf(job->calibration, sizeof(job->calibration), "%s", job->settings.calibration);
    snprintf(job->settings.calibration, sizeof(job->settings.calibration), "/proc/self/fd/%d", fd);
}

/* A message may quote only the start of a long path. */
static void replace_path(struct error *err, const char *path, const char *words)
{
    size_t length = 0, needed = strnlen(path, QUOTED_PATH_LEAST);
    const char *at = needed ? memmem(err->message, strlen(err->message), path, needed) : NULL;

    while (at && path[length] && at[length] == path[length])
        length++;
    if (at)
        error_set(err, err->status, "%.*s%s%s", (int)(at - err->message), err->message, words,
                  at + length);
}

void job_hide_paths_in_error(const struct settings *daemon, const struct job *job,
                             struct error *err)
{
    if (*job->calibration)
        replace_path(err, job->settings.calibration, job->calibration);
    if (strchr(daemon->serve.key_file, '/'))
        replace_path(err, daemon->serve.key_file, "--key-file");
}

void job_hide_paths(const struct job *job, const json_t *result)
{
    json_t *stream;
    size_t i;

    if (*job->calibration)
        json_object_set_new(json_at(result, "settings"), "calibration",
                            json_string(job->calibration));

    json_array_foreach (json_at(result, "settings.streams"), i, stream)
        json_object_del(stream, "key_file");
    json_array_foreach (json_at(result, "streams"), i, stream)
        json_object_del(json_at(stream, "settings"), "key_file");
}

/* Removes each setting of values from object, with its alternatives (count for duration, say). */
static void remove_overridden(json_t *object, const json_t *values)
{
    const char *name;
    json_t *value;

    json_object_foreach ((json_t *)values, name, value) {
        const struct setting *row = setting_lookup(SETTINGS_RUN, name);

        json_object_del(object, name);
        for (size_t i = 0; row && row->choice != CHOICE_NONE && i < settings_table_size; i++)
            if (settings_table[i].choice == row->choice)
                json_object_del(object, settings_table[i].name);
    }
}

void job_override(json_t *pipeline, const json_t *values)
{
    json_t *stream;
    size_t i;

    json_array_foreach (json_object_get(pipeline, "streams"), i, stream)
        remove_overridden(stream, values);
    remove_overridden(pipeline, values);
    json_object_update(pipeline, (json_t *)values);
}

/* The object in which a stream of this name has its own settings, or NULL. */
static json_t *find_stream(json_t *pipeline, const char *wanted)
{
    json_t *streams = json_object_get(pipeline, "streams");

    for (size_t i = 0; i < (streams ? json_array_size(streams) : 1); i++) {
        json_t *stream = streams ? json_array_get(streams, i) : pipeline;
        struct short_text unnamed;

        snprintf(unnamed.text, sizeof(unnamed.text), "stream%zu", i + 1);

        const char *name = json_text_at(pipeline, "name", unnamed.text);
        if (strcmp(json_text_at(stream, "name", name), wanted) == 0)
            return stream;
    }
    return NULL;
}

/* Returns how many settings the change gives. */
static int apply_change(json_t *pipeline, const json_t *change, struct error *err)
{
    const json_t *name = json_object_get(change, "name");
    const char *text = json_is_string(name) ? json_string_value(name) : "";
    json_t *target = name ? find_stream(pipeline, text) : pipeline;

    if (!target)
        return error_set(err, STATUS_BAD_INPUT,
                         "name: this run has no stream '%.100s'; leave it out to change them all",
                         text);

    json_t *values = json_deep_copy(change);
    json_object_del(values, "name");
    json_object_del(values, "streams");
    job_override(target, values);

    int count = (int)json_object_size(values);
    json_decref(values);
    return count;
}

static int apply_changes(json_t *pipeline, const json_t *change, struct error *err)
{
    const json_t *streams = json_object_get(change, "streams");
    int total = apply_change(pipeline, change, err);

    if (streams && !json_is_array(streams))
        return error_set(err, STATUS_BAD_INPUT, "streams must be a list of objects");
    for (size_t i = 0; total >= 0 && i < json_array_size(streams); i++) {
        if (!json_object_get(json_array_get(streams, i), "name"))
            return error_set(err, STATUS_BAD_INPUT, "streams: each needs the name of a stream");

        int count = apply_change(pipeline, json_array_get(streams, i), err);
        total = count < 0 ? count : total + count;
    }
    if (total == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "there is nothing to change; give a setting such as rate");
    return total;
}

json_t *job_change(const json_t *request, const json_t *change, struct error *err)
{
    if (client_settings_check(change, RIGHT_LIVE, err) < 0)
        return NULL;

    json_t *changed = json_deep_copy(request);
    if (changed ? apply_changes(changed, change, err) < 0 : error_no_memory(err)) {
        json_decref(changed);
        return NULL;
    }
    return changed;
}

/* Lays a pipeline's top level, each of its streams, and the flags over the defaults, in order. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "base/random.h"
#include "base/text.h"
#include "settings/advice.h"
#include "settings/check/check.h"
#include "settings/destination.h"
#include "settings/types.h"

enum layer { LAYER_TOP, LAYER_STREAM, LAYER_FLAGS };

/* The struct that is being filled: the run's, or one stream's. */
struct target {
    enum settings_group group;
    bool per_stream;
    void *owner;
    bool *given;
    const char *last_name; /* of the setting that was read last, and so of one that failed */
};

static bool belongs_to(const struct setting *row, const struct target *target)
{
    return row->groups & target->group && row->per_stream == target->per_stream;
}

static void apply_defaults(const struct target *target)
{
    for (size_t i = 0; i < settings_table_size; i++)
        if (belongs_to(&settings_table[i], target))
            setting_reset(&settings_table[i], target->owner);
    /* frame_size and payload_size share a count, which the one without a default has cleared. */
    if (target->per_stream)
        setting_reset(setting_lookup(target->group, "frame_size"), target->owner);
}

static void withdraw(const struct setting *row, const struct target *target)
{
    if (!target->given[row - settings_table])
        return;
    target->given[row - settings_table] = false;
    setting_reset(row, target->owner);
    if (row->choice == CHOICE_SIZE)
        setting_reset(setting_lookup(target->group, "frame_size"), target->owner);
}

/* in_layer marks the settings that this layer has already given. */
static int apply_value(const struct setting *row, const json_t *value, const struct target *target,
                       bool *in_layer, struct error *err)
{
    const struct setting *rival = setting_rival(row, target->given);

    if (setting_is_cleared_by(row, value)) {
        withdraw(row, target);
        return 0;
    }
    if (rival && in_layer[rival - settings_table])
        return error_set(err, STATUS_BAD_INPUT, "cannot be given together with %s; keep one",
                         rival->name);
    if (rival)
        withdraw(rival, target);
    in_layer[row - settings_table] = target->given[row - settings_table] = true;
    return setting_read(row, value, target->owner, err);
}

static int apply_layer(const json_t *object, enum layer layer, struct target *target,
                       struct error *err)
{
    bool in_layer[SETTINGS_MAX_ROWS] = {false};
    const char *name;
    json_t *value;

    json_object_foreach ((json_t *)object, name, value) {
        const struct setting *row = setting_lookup(target->group, name);

        target->last_name = name;
        if (layer == LAYER_TOP && target->group == SETTINGS_RUN && strcmp(name, "streams") == 0)
            continue;
        if (layer == LAYER_STREAM && strcmp(name, "description") == 0)
            continue; /* a comment for the reader of the file */
        if (!row)
            return setting_unknown(target->group, name, layer == LAYER_FLAGS, err);
        if (layer == LAYER_STREAM && !row->per_stream)
            return error_set(err, STATUS_BAD_INPUT,
                             "%s applies to the whole run; move it out of \"streams\"", name);
        if (belongs_to(row, target) && apply_value(row, value, target, in_layer, err) < 0)
            return error_prefix(err, "%s", layer == LAYER_FLAGS ? setting_flag(name).text : name);
    }
    return 0;
}

/* Says where in the file the fault is. place is a key of request->lines, or NULL. */
static int in_pipeline(const struct settings_request *request, const char *place, struct error *err)
{
    int line = (int)json_integer_value(json_object_get(request->lines, place));

    if (!request->origin)
        return -1;
    return line ? error_prefix(err, "%.300s:%d", request->origin, line)
                : error_prefix(err, "%s", request->origin);
}

/* Streams that shared one seed would all send at the same instants. */
static int settle_seed(struct stream_settings *stream, unsigned index, bool shared,
                       struct error *err)
{
    if (!settings_stream_given(stream, "seed")) {
        if (getrandom(&stream->seed, sizeof(stream->seed), 0) < 0)
            return error_set(err, STATUS_CANNOT_MEASURE,
                             "cannot draw a seed: %s; give one with --seed", strerror(errno));
        stream->seed &= JSON_SAFE_INTEGER;
    } else if (shared && index > 0) {
        stream->seed = random_seeded(stream->seed, index).state & JSON_SAFE_INTEGER;
    }
    return 0;
}

static int build_stream(const struct settings_request *request, unsigned index,
                        struct stream_settings *stream, struct error *err)
{
    const json_t *own = json_array_get(json_object_get(request->pipeline, "streams"), index);
    struct target target = {SETTINGS_RUN, true, stream, stream->given, NULL};

    apply_defaults(&target);
    if (apply_layer(request->pipeline, LAYER_TOP, &target, err) < 0)
        return in_pipeline(request, target.last_name, err);
    if (own && !json_is_object(own)) {
        error_set(err, STATUS_BAD_INPUT, "stream %u must be an object of settings", index + 1);
        return in_pipeline(request, "streams", err);
    }
    if (apply_layer(own, LAYER_STREAM, &target, err) < 0) {
        char place[128];

        snprintf(place, sizeof(place), "%u/%s", index, target.last_name);
        error_prefix(err, "stream %u", index + 1);
        return in_pipeline(request, place, err);
    }
    if (apply_layer(request->flags, LAYER_FLAGS, &target, err) < 0)
        return -1;
    if (!*stream->name)
        snprintf(stream->name, sizeof(stream->name), "stream%u", index + 1);
    return settle_seed(stream, index,
                       json_object_get(request->flags, "seed") || !json_object_get(own, "seed"),
                       err);
}

static int build_streams(const struct settings_request *request, struct settings *settings,
                         struct error *err)
{
    const json_t *list = json_object_get(request->pipeline, "streams");
    size_t count = list ? json_array_size(list) : 1;

    if (count == 0 || count > SETTINGS_MAX_STREAMS) {
        error_set(err, STATUS_BAD_INPUT, "streams must be a list of 1 to %d objects",
                  SETTINGS_MAX_STREAMS);
        return in_pipeline(request, "streams", err);
    }
    settings->streams = calloc(count, sizeof(*settings->streams));
    if (!settings->streams)
        return error_no_memory(err);
    settings->stream_count = (unsigned)count;
    for (unsigned i = 0; i < count; i++)
        if (build_stream(request, i, &settings->streams[i], err) < 0)
            return -1;
    return 0;
}

/* The command overrides the file, so that one pipeline serves to calibrate and to measure. */
static int apply_procedure(const struct settings_request *request, struct settings *settings,
                           struct error *err)
{
    enum procedure asked = settings->procedure;

    if (!request->procedure)
        return 0;

    json_t *name = json_string(request->procedure);
    int status = setting_read(setting_lookup(SETTINGS_RUN, "procedure"), name, settings, err);
    json_decref(name);
    if (status == 0 && json_object_get(request->flags, "procedure") && asked != settings->procedure)
        return error_set(err, STATUS_BAD_INPUT, "--procedure contradicts the command '%s'",
                         request->procedure);
    return status;
}

/* A setting of another procedure is a mistake, unless the file was written for that other one. */
static int drop_other_procedures(const struct settings_request *request, struct settings *settings,
                                 struct error *err)
{
    const char *procedure = procedure_names[settings->procedure];
    const char *meant = json_string_value(json_object_get(request->pipeline, "procedure"));
    bool overridden = !text_same_name(meant ? meant : procedure_names[0], procedure);

    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *row = &settings_table[i];

        if (setting_serves(row, settings->procedure) || !settings_given(settings, row->name))
            continue;
        if (!overridden || json_object_get(request->flags, row->name))
            return error_set(
                err, STATUS_BAD_INPUT, "%s is not a setting of the procedure %s; leave it out%s",
                row->name, procedure,
                settings->procedure < PROCEDURE_Y1564 && !setting_serves(row, PROCEDURE_MEASURE)
                    ? ", or use y1564 or rfc2544"
                    : "");
        withdraw(row, &(struct target){SETTINGS_RUN, false, settings, settings->given, NULL});
        for (struct stream_settings *stream = settings->streams;
             stream < settings->streams + settings->stream_count; stream++)
            withdraw(row, &(struct target){SETTINGS_RUN, true, stream, stream->given, NULL});
    }
    return 0;
}

/* A time that the command has no setting for must not read as zero either. */
static void unset_all(struct settings *settings)
{
    memset(settings, 0, sizeof(*settings));
    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *row = &settings_table[i];

        if (!row->per_stream && !row->capacity && row->type->unset)
            row->type->unset((char *)settings + row->offset);
    }
}

static int build(const struct settings_request *request, struct settings *settings,
                 struct error *err)
{
    struct target target = {request->group, false, settings, settings->given, NULL};

    settings->group = request->group;
    apply_defaults(&target);
    if (request->pipeline && !json_is_object(request->pipeline)) {
        error_set(err, STATUS_BAD_INPUT,
                  "a pipeline is an object of settings, such as {\"rate\": \"1000pps\"}");
        return in_pipeline(request, NULL, err);
    }
    if (apply_layer(request->pipeline, LAYER_TOP, &target, err) < 0)
        return in_pipeline(request, target.last_name, err);
    if (apply_layer(request->flags, LAYER_FLAGS, &target, err) < 0 ||
        apply_procedure(request, settings, err) < 0)
        return -1;
    if (request->group == SETTINGS_RUN && (build_streams(request, settings, err) < 0 ||
                                           drop_other_procedures(request, settings, err) < 0))
        return -1;
    if (destinations_resolve(settings, request->may_wait, err) == 0 &&
        check_settings(settings, err) == 0)
        return 0;
    /* With flags, settings that do not fit together need not be the file's fault. */
    return request->pipeline && json_object_size(request->flags) == 0
               ? in_pipeline(request, NULL, err)
               : -1;
}

int settings_build(const struct settings_request *request, struct settings *settings,
                   struct error *err)
{
    unset_all(settings);
    if (build(request, settings, err) == 0) {
        settings_advise(request, settings);
        return 0;
    }
    settings_free(settings);
    return -1;
}

bool settings_stream_given(const struct stream_settings *stream, const char *name)
{
    const struct setting *row = setting_lookup(SETTINGS_RUN, name);

    return row && stream->given[row - settings_table];
}

bool settings_given(const struct settings *settings, const char *name)
{
    const struct setting *row = setting_lookup(settings->group, name);

    for (unsigned i = 0; i < settings->stream_count; i++)
        if (settings_stream_given(&settings->streams[i], name))
            return true;
    return row && settings->given[row - settings_table];
}

void settings_free(struct settings *settings)
{
    free(settings->streams);
    settings->streams = NULL;
    settings->stream_count = 0;
}

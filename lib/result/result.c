#include "result/result.h"

#include <string.h>

#include "base/decode.h"
#include "result/figures.h"
#include "result/json.h"
#include "result/registry/registry_metrics.h"

const char *result_direction_key(enum direction direction)
{
    static const char *const keys[DIRECTION_COUNT] = {"one_way", "reverse", "round_trip"};

    return keys[direction];
}

enum direction result_main_direction(enum meter_kind kind)
{
    return kind == METER_ONE_WAY ? DIRECTION_ONE_WAY : DIRECTION_ROUND_TRIP;
}

bool result_has_direction(enum meter_kind kind, enum direction direction)
{
    return kind == METER_REFLECTED || direction == result_main_direction(kind);
}

/* An object keeps its keys in the order of their first setting, so these fix the layout. */
static json_t *blank_result(void)
{
    return json_pack("{sn ss sn sn sn sn sn sn sn s[] s[] sn}", "format", "procedure", "measure",
                     "complete", "simulated", "t0", "tf", "settings", "clock", "tester", "streams",
                     "warnings", "verdict");
}

static json_t *blank_stream(void)
{
    return json_pack("{sn sn sn sn sn sn sn sn sn}", "name", "type_p", "path", "tmax_ns",
                     "interval_ns", "schedule", "timestamps", "tester", "calibration");
}

static int lay_out_streams(json_t *streams)
{
    size_t index;
    json_t *given;

    json_array_foreach (streams, index, given) {
        json_t *stream = blank_stream();

        if (json_object_update(stream, given) < 0) {
            json_decref(stream);
            return -1;
        }
        if (json_array_set_new(streams, index, stream) < 0)
            return -1;
    }
    return 0;
}

json_t *result_create(const json_t *context, bool complete, nanos_t t0, nanos_t tf,
                      struct error *err)
{
    json_t *result = blank_result();

    if (json_object_update_new(result, json_deep_copy(context)) < 0 ||
        json_object_update_new(result, json_pack("{ss sb so so}", "format", RESULT_FORMAT,
                                                 "complete", complete, "t0", json_instant(t0), "tf",
                                                 json_instant(tf))) < 0 ||
        lay_out_streams(json_object_get(result, "streams")) < 0) {
        json_decref(result);
        error_no_memory(err);
        return NULL;
    }
    return result;
}

static bool holds_text(const json_t *list, const char *text)
{
    size_t index;
    const json_t *item;

    json_array_foreach (list, index, item) {
        if (json_is_string(item) && strcmp(json_string_value(item), text) == 0)
            return true;
    }
    return false;
}

/* A message may quote a file name that is not UTF-8, which JSON cannot hold. */
static json_t *message_text(const char *message)
{
    json_t *text = json_string(message);
    char *ascii = text ? NULL : strdup(message);

    if (!ascii)
        return text;
    for (char *at = ascii; *at; at++)
        if (*at & 0x80)
            *at = '?';
    text = json_string(ascii);
    free(ascii);
    return text;
}

void result_add_warnings(json_t *result, const struct warnings *warnings)
{
    json_t *list = json_object_get(result, "warnings");

    for (size_t i = 0; i < warnings->count; i++)
        if (!holds_text(list, warnings->messages[i]))
            json_array_append_new(list, message_text(warnings->messages[i]));
}

static int add_directions(json_t *stream, const struct meter *meter,
                          const struct meter_config *config, int64_t corrupt)
{
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        /* A damaged reply does not say on which leg it was damaged. */
        int64_t here = corrupt == 0 || d == result_main_direction(config->kind) ? corrupt : -1;

        if (json_object_set_new(stream, result_direction_key(d),
                                figures_direction(meter, config, d, here)) < 0)
            return -1;
    }
    return 0;
}

int result_add_figures(json_t *result, json_t *stream, struct meter *meter,
                       const struct meter_config *config, int64_t corrupt, struct error *err)
{
    struct warnings warnings = {0};

    if (add_directions(stream, meter, config, corrupt) < 0)
        return error_no_memory(err);

    json_t *interval = config->interval ? json_integer(config->interval) : json_null();
    json_t *reflector = config->kind == METER_REFLECTED ? figures_reflector(meter) : json_null();
    json_t *rest = json_pack("{so so so s[] sn}", "tmax_ns", json_nanos(config->tmax),
                             "interval_ns", interval, "reflector", reflector, "metrics", "verdict");

    if (json_object_update_new(stream, rest) < 0)
        return error_no_memory(err);
    figures_warn(meter, config, json_text_at(stream, "name", "?"),
                 (uint64_t)json_integer_value(json_at(stream, "dns.errors")), &warnings);
    registry_metrics_add(result, stream, meter, config);
    result_add_warnings(result, &warnings);
    warnings_free(&warnings);
    return 0;
}

json_t *result_main_figures(const json_t *stream)
{
    return json_at(stream, json_at(stream, "round_trip") ? "round_trip" : "one_way");
}

struct stream_label result_stream_label(const json_t *holder, size_t index)
{
    const json_t *streams = json_at(holder, "streams"), *stream = json_array_get(streams, index);
    struct stream_label label;
    size_t part = 0, parts = 0;

    for (size_t i = 0; json_at(stream, "t0") && i < json_array_size(streams); i++) {
        parts += json_equal(json_at(json_array_get(streams, i), "name"), json_at(stream, "name"));
        part = i == index ? parts : part;
    }
    snprintf(label.text, sizeof(label.text), parts > 1 ? "%.400s (part %zu of %zu)" : "%.400s",
             json_text_at(stream, "name", "-"), part, parts);
    return label;
}

json_t *result_read(FILE *in, size_t most, const char *command, struct error *err)
{
    char *text = decode_whole(in, most, NULL, err);
    json_error_t problem;

    if (!text)
        return NULL;

    json_t *document = json_loads(text, JSON_REJECT_DUPLICATES, &problem);

    free(text);
    if (!document)
        error_set(err, STATUS_BAD_INPUT,
                  "line %d is not JSON (%s); give the file that `ippmeter %s -o FILE` wrote",
                  problem.line, problem.text, command);
    return document;
}

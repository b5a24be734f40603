#include "result/result.h"

#include <string.h>

#include "base/decode.h"
#include "result/json.h"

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

json_t *result_blank_stream(void)
{
    return json_pack("{sn sn sn sn sn sn sn sn sn}", "name", "type_p", "path", "tmax_ns",
                     "interval_ns", "schedule", "timestamps", "tester", "calibration");
}

static int lay_out_streams(json_t *streams)
{
    size_t index;
    json_t *given;

    json_array_foreach (streams, index, given) {
        json_t *stream = result_blank_stream();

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

void result_add_warnings(json_t *result, const struct warnings *warnings)
{
    json_t *list = json_object_get(result, "warnings"), *texts = json_texts(warnings), *text;
    size_t index, at;

    json_array_foreach (texts, index, text) {
        for (at = 0; at < json_array_size(list) && !json_equal(json_array_get(list, at), text);)
            at++;
        if (at == json_array_size(list))
            json_array_append(list, text);
    }
    json_decref(texts);
}

const json_t *result_stream_settings(const json_t *result, const json_t *stream)
{
    const json_t *given = json_at(stream, "settings"), *entry;
    size_t index;

    json_array_foreach (json_at(result, "settings.streams"), index, entry) {
        if (!given && json_equal(json_at(entry, "name"), json_at(stream, "name")))
            given = entry;
    }
    return given;
}

json_t *result_main_figures(const json_t *stream)
{
    return json_at(stream, json_at(stream, "round_trip") ? "round_trip" : "one_way");
}

struct stream_label stream_label_of(const char *name, size_t part, size_t parts)
{
    struct stream_label label;

    snprintf(label.text, sizeof(label.text), parts > 1 ? "%.400s (part %zu of %zu)" : "%.400s",
             name, part, parts);
    return label;
}

struct stream_label result_stream_label(const json_t *holder, size_t index)
{
    const json_t *streams = json_at(holder, "streams"), *stream = json_array_get(streams, index);

    size_t part = 0, parts = 0;

    for (size_t i = 0; json_at(stream, "t0") && i < json_array_size(streams); i++) {
        parts += json_equal(json_at(json_array_get(streams, i), "name"), json_at(stream, "name"));
        part = i == index ? parts : part;
    }
    return stream_label_of(json_text_at(stream, "name", "-"), part, parts);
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

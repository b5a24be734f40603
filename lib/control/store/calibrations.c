#include "control/store/calibrations.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "procedure/procedure.h"
#include "result/json.h"

/* A run and a client may save under one name at once. */
static pthread_mutex_t saving = PTHREAD_MUTEX_INITIALIZER;

static bool has_room(const struct store *store, const struct store_path *path)
{
    json_t *names = store_list(store, "calibrations", ".json");
    bool room = json_array_size(names) < STORE_MAX_CALIBRATIONS || access(path->text, F_OK) == 0;

    json_decref(names);
    return room;
}

int calibrations_save(const struct store *store, const char *name, const json_t *result,
                      struct error *err)
{
    struct store_path path;

    if (store_calibration_path(store, name, &path, err) < 0)
        return -1;
    if (strcmp(json_text_at(result, "procedure", ""), "calibrate") != 0 ||
        procedure_status(result) != STATUS_OK)
        return error_set(err, STATUS_BAD_INPUT,
                         "only a run of calibrate that finished and reached a conclusion can be "
                         "kept as a calibration");
    if (!has_room(store, &path))
        return error_set(err, STATUS_BAD_INPUT,
                         "%d calibrations are stored, which is the limit; delete one",
                         STORE_MAX_CALIBRATIONS);

    char *text = json_dumps(result, JSON_COMPACT | JSON_REAL_PRECISION(15));
    pthread_mutex_lock(&saving);
    int status = text ? store_write(path.text, text, strlen(text), err) : error_no_memory(err);
    pthread_mutex_unlock(&saving);
    free(text);
    return status;
}

static json_t *summary_of(const struct store *store, const char *name)
{
    json_t *result = json_load_file(store_path(store, "calibrations/%s.json", name).text, 0, NULL);
    json_t *streams = json_array(), *stream;
    size_t i;

    json_array_foreach (json_at(result, "streams"), i, stream)
        json_array_append_new(
            streams, json_pack("{sO? sO? sO? sO?}", "name", json_at(stream, "name"), "frame_size",
                               json_at(stream, "type_p.frame_size"), "systematic_error_ns",
                               json_at(stream, "calibration.systematic_error_ns"), "e_ns",
                               json_at(stream, "calibration.e_ns")));

    json_t *summary = json_pack("{ss sO? sO? so}", "name", name, "taken", json_at(result, "t0"),
                                "port", json_at(result, "settings.port"), "streams", streams);
    json_decref(result);
    return summary;
}

json_t *calibrations_list(const struct store *store)
{
    json_t *names = store_list(store, "calibrations", ".json"), *list = json_array(), *name;
    size_t i;

    json_array_foreach (names, i, name)
        json_array_append_new(list, summary_of(store, json_string_value(name)));
    json_decref(names);
    return list;
}

#include "control/store/calibrations.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "procedure/procedure.h"
#include "result/json.h"

int calibrations_save(struct store *store, const char *name, const json_t *result,
                      struct error *err)
{
    if (document_check_name(DOCUMENT_CALIBRATION, name, err) < 0)
        return -1;
    if (strcmp(json_text_at(result, "procedure", ""), "calibrate") != 0 ||
        procedure_status(result) != STATUS_OK)
        return error_set(err, STATUS_BAD_INPUT,
                         "only a run of calibrate that finished and reached a conclusion can be "
                         "kept as a calibration");
    return document_save(store, DOCUMENT_CALIBRATION, name, result, err);
}

static json_t *summary_of(struct store *store, const char *name)
{
    struct error ignored;
    json_t *result = document_load(store, DOCUMENT_CALIBRATION, name, &ignored);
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

json_t *calibrations_list(struct store *store)
{
    json_t *names = documents_list(store, DOCUMENT_CALIBRATION), *list = json_array(), *name;
    size_t i;

    json_array_foreach (names, i, name)
        json_array_append_new(list, summary_of(store, json_string_value(name)));
    json_decref(names);
    return list;
}

int calibrations_open(struct store *store, const char *name, struct error *err)
{
    json_t *result = document_load(store, DOCUMENT_CALIBRATION, name, err);

    if (!result)
        return error_prefix(err, "calibration");

    char *text = json_dumps(result, PACKED_DUMP_FLAGS);
    int fd = text ? memfd_create("calibration", MFD_CLOEXEC) : -1;

    if (fd >= 0 && write(fd, text, strlen(text)) != (ssize_t)strlen(text)) {
        close(fd);
        fd = -1;
    }
    free(text);
    json_decref(result);
    return fd < 0 ? error_no_memory(err) : fd;
}

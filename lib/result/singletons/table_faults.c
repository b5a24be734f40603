#include "result/singletons/table_faults.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "base/output_file.h"
#include "result/calibration/conditions.h"
#include "result/json.h"
#include "result/range/stamp_error.h"
#include "result/result.h"
#include "result/verdict/validity.h"

#define FORMAT "ippmeter-faults/1"
#define MAX_FILE_SIZE (16U << 20)

struct faults_path {
    char text[PATH_MAX + sizeof(TABLE_FAULTS_SUFFIX)];
};

static struct faults_path path_of(const char *table)
{
    struct faults_path path;

    snprintf(path.text, sizeof(path.text), "%s" TABLE_FAULTS_SUFFIX, table);
    return path;
}

void table_faults_remove(const char *table)
{
    unlink(path_of(table).text);
}

static bool has_faults(const struct trial_result *result)
{
    bool found = doubt_tester_drops(result) > 0;

    for (unsigned i = 0; i < result->stream_count; i++) {
        const struct stream_result *stream = result->streams[i];

        found |= doubt_all_losses(result, stream).cause || doubt_sent_late(stream) > 0 ||
                 !doubt_load_was_offered(stream) || stream->rx_wait.max > LONGEST_TURN ||
                 reflector_tick(stream) > 0 ||
                 (stream_main_figures(stream)->packets.late > 0 && late_without_stamp(stream) > 0);
    }
    return found;
}

/* The members of a stream that tell of the tester. */
static void copy_members(json_t *into, const json_t *from)
{
    static const char *const keys[] = {"schedule", "tester", "clock", "path"};

    for (size_t i = 0; i < sizeof(keys) / sizeof(*keys); i++)
        if (json_is_object(json_at(from, keys[i])))
            json_object_set(into, keys[i], json_at(from, keys[i]));
}

int table_faults_write(const char *table, const struct trial_result *result, const json_t *document,
                       struct error *err)
{
    if (!has_faults(result))
        return 0;

    json_t *streams = json_object(),
           *faults = json_pack("{ss sO? so}", "format", FORMAT, "tester",
                               json_at(document, "tester"), "streams", streams);
    struct output_file *file = output_file_open(path_of(table).text, err);
    FILE *out = file ? output_file_stream(file, err) : NULL;
    int status = !out ? -1 : faults ? 0 : error_no_memory(err);

    for (unsigned i = 0; status == 0 && i < result->stream_count; i++) {
        json_object_set_new(streams, result->streams[i]->name, json_object());
        copy_members(json_object_get(streams, result->streams[i]->name),
                     json_array_get(json_at(document, "streams"), i));
    }
    if (status == 0) {
        json_dumpf(faults, out, RESULT_DUMP_FLAGS);
        status = output_file_commit(file, err);
    }
    output_file_close(file);
    json_decref(faults);
    return status;
}

int table_faults_read(const char *table, json_t *context, struct warnings *warnings,
                      struct error *err)
{
    struct faults_path path = path_of(table);
    FILE *in = fopen(path.text, "re");
    json_t *stream;
    size_t index;

    if (!in)
        return errno == ENOENT || errno == ENAMETOOLONG || errno == ENOTDIR
                   ? 0
                   : error_set(err, STATUS_BAD_INPUT, "cannot read '%.400s': %s", path.text,
                               strerror(errno));

    json_t *faults = result_read(in, MAX_FILE_SIZE, "run", err);
    fclose(in);
    const json_t *tester = json_object_get(faults, "tester");
    if (!json_text_is(faults, "format", FORMAT) || !json_is_object(json_at(faults, "streams")) ||
        !(json_is_object(tester) || json_is_null(tester))) {
        json_decref(faults);
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.400s' is damaged, or not in the format " FORMAT
                         "; restore it, or remove it to "
                         "analyze the table without the tester's own faults",
                         path.text);
    }
    json_object_set(context, "tester", json_object_get(faults, "tester"));
    json_array_foreach (json_at(context, "streams"), index, stream)
        copy_members(stream,
                     json_object_get(json_at(faults, "streams"), json_text_at(stream, "name", "")));
    warnings_add(
        warnings,
        "the ranges allow for the tester's own drops, stalls and errors, which '%.400s' records",
        path.text);
    json_decref(faults);
    return 0;
}

#include "result/calibration/calibration_file.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "result/calibration/conditions.h"
#include "result/json.h"
#include "result/result.h"
#include "result/singletons/block.h"
#include "result/trial_json.h"

#define MAX_FILE_SIZE (128U << 20)

struct calibration_file {
    char *path;
    struct trial_result *result; /* with the streams of all steps that reached a conclusion */
    struct tester_limit *limits;
    size_t limit_count;
};

static bool is_concluded(const struct stream_result *stream)
{
    const struct direction_error *errors = stream->calibration.directions;

    return errors[DIRECTION_ONE_WAY].known || errors[DIRECTION_REVERSE].known ||
           errors[DIRECTION_ROUND_TRIP].known;
}

/* holder is the document, or a step of its sweep. */
static int take_streams(struct calibration_file *file, json_t *document, const json_t *holder,
                        struct error *err)
{
    struct trial_result *step = trial_from_json(document, json_at(holder, "streams"), err);
    int status = step ? 0 : -1;

    for (unsigned i = 0; status == 0 && i < step->stream_count; i++) {
        if (!is_concluded(step->streams[i]))
            continue;
        status = trial_result_add(file->result, step->streams[i], err);
        step->streams[i] = NULL;
    }
    trial_result_free(step);
    return status;
}

static int take_document(struct calibration_file *file, json_t *document, struct error *err)
{
    const json_t *limits = json_at(document, "tester_limits"), *item;
    size_t index;

    if (!(file->result = trial_from_json(document, NULL, err)))
        return -1;
    if (!json_text_is(document, "format", RESULT_FORMAT) ||
        file->result->procedure != PROCEDURE_CALIBRATE)
        return error_set(err, STATUS_BAD_INPUT,
                         "it is not a calibration in the format " RESULT_FORMAT
                         "; make one with `ippmeter calibrate -o FILE`");
    if (!file->result->complete)
        return error_set(err, STATUS_BAD_INPUT,
                         "it is incomplete; calibrate again, and let the run finish");
    if (!(file->limits = calloc(json_array_size(limits) + 1, sizeof(*file->limits))))
        return error_no_memory(err);
    json_array_foreach (limits, index, item)
        file->limits[file->limit_count++] = tester_limit_from_json(item);
    if (take_streams(file, document, document, err) < 0)
        return -1;
    json_array_foreach (json_at(document, "sweep"), index, item)
        if (take_streams(file, document, item, err) < 0)
            return -1;
    if (file->result->stream_count == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "it was inconclusive, so it holds no error figures; see its warnings, "
                         "and calibrate again");
    return 0;
}

static int read_file(struct calibration_file *file, struct error *err)
{
    FILE *in = fopen(file->path, "re");

    if (!in)
        return error_set(err, STATUS_BAD_INPUT, "cannot read it: %s", strerror(errno));

    json_t *document = result_read(in, MAX_FILE_SIZE, "calibrate", err);
    int status = document ? take_document(file, document, err) : -1;

    fclose(in);
    json_decref(document);
    return status;
}

struct calibration_file *calibration_file_load(const char *path, struct error *err)
{
    struct calibration_file *file = calloc(1, sizeof(*file));

    if (!file || !(file->path = strdup(path)))
        error_no_memory(err);
    else if (read_file(file, err) < 0)
        error_prefix(err, "calibration '%.300s'", path);
    else
        return file;
    calibration_file_free(file);
    return NULL;
}

void calibration_file_free(struct calibration_file *file)
{
    if (!file)
        return;
    trial_result_free(file->result);
    free(file->limits);
    free(file->path);
    free(file);
}

static const struct stream_result *closest_entry(const struct calibration_file *file,
                                                 const struct stream_result *now)
{
    const struct stream_result *best = file->result->streams[0];

    for (unsigned i = 1; i < file->result->stream_count; i++)
        if (conditions_distance(file->result->streams[i], now) < conditions_distance(best, now))
            best = file->result->streams[i];
    return best;
}

/* 0 where a file does not record the term. */
static nanos_t term(nanos_t value)
{
    return singleton_span_in_range(value) && value > 0 ? value : 0;
}

/* Where two clocks take the stamps, their offset at calibration is hidden in the systematic error,
 * and their present offset in each delay. Both bounds count. The error of a clock's rate grows with
 * the delay, which over the calibration's cable was next to none. */
static struct direction_error present_error(const struct stream_result *then,
                                            const struct stream_result *now,
                                            enum direction direction, nanos_t sync)
{
    struct direction_error error = then->calibration.directions[direction];
    struct calibration_figures *figures = &error.figures;
    nanos_t added =
        now->config.kind == METER_REFLECTED && direction != DIRECTION_ROUND_TRIP
            ? sync
            : term(now->clock.fit) + term(term(now->clock.rate) - term(error.budget.rate));

    if (!error.known || !result_has_direction(now->config.kind, direction))
        return (struct direction_error){0};

    if (singleton_span_in_range(added)) {
        /* The file may be from before this NIC's wait for a software stamp was known. */
        added += term(term(now->clock.rx_resolution) - term(error.budget.rx_resolution));
        figures->clock_uncertainty += added;
        figures->e += added + conditions_wait_error(then, now);
    } else {
        figures->clock_uncertainty = figures->e = NANOS_UNDEFINED;
    }
    return error;
}

/* RFC 7679 3.8.3: the load at which the tester itself loses packets, as a sweep found it. */
static void apply_limit(const struct calibration_file *file, struct stream_result *stream,
                        struct warnings *warnings)
{
    struct tester_limit *limit = &stream->calibration.limit;
    double least = INFINITY;

    for (size_t i = 0; i < file->limit_count; i++) {
        double distance = conditions_size_distance(stream, (double)file->limits[i].frame_size);

        if (distance < least) {
            least = distance;
            *limit = file->limits[i];
        }
    }
    stream->calibration.limit_exceeded =
        limit->drops_at_pps > 0 && stream->conditions.total_pps > fmax(0, limit->lossless_pps);
    if (stream->calibration.limit_exceeded)
        warnings_add(warnings,
                     "at calibration the tester itself dropped frames of %" PRIu64
                     " bytes at %.0f packets "
                     "a second, so losses at this load may not be the path's",
                     limit->frame_size, limit->drops_at_pps);
}

int calibration_file_apply(const struct calibration_file *file, struct stream_result *stream,
                           nanos_t sync, struct warnings *warnings, struct error *err)
{
    const struct stream_result *then = closest_entry(file, stream);
    struct stream_calibration *applied = &stream->calibration;

    if (conditions_check(then, stream, err) < 0)
        return error_prefix(err, "calibration '%.300s' cannot apply to stream %s", file->path,
                            stream->name);
    warnings_free(&applied->differences);
    *applied = (struct stream_calibration){CALIBRATION_APPLIED, .taken = file->result->t0};
    conditions_differences(then, stream, &applied->differences);
    applied->conditions_differ = applied->differences.count > 0;
    for (size_t i = 0; i < applied->differences.count; i++)
        warnings_add(warnings, "stream %s: the calibration may not hold under these conditions: %s",
                     stream->name, applied->differences.messages[i]);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        applied->directions[d] = present_error(then, stream, d, sync);
        stream->config.systematic_error[d] = applied->directions[d].figures.systematic_error;
    }
    apply_limit(file, stream, warnings);
    return 0;
}

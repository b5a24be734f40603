#include "result/calibration/calibration_file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "result/calibration/conditions.h"
#include "result/json.h"
#include "result/result.h"
#include "result/singletons/block.h"

#define MAX_FILE_SIZE (128U << 20)

struct calibration_file {
    char *path;
    json_t *result;
    json_t *entries; /* {"stream", "total_pps"} for each stream that reached a conclusion */
};

static nanos_t random_error(const json_t *figures, size_t end)
{
    const json_t *value = json_array_get(json_at(figures, "random_error_ns"), end);

    return json_is_integer(value) ? json_integer_value(value) : NANOS_UNDEFINED;
}

/* NULL unless the entry has usable figures for that direction. */
static json_t *figures_of(const json_t *entry, enum direction direction)
{
    json_t *figures =
        json_at(json_at(entry, "calibration.directions"), result_direction_key(direction));
    nanos_t e = json_nanos_at(figures, "e_ns");
    bool usable = singleton_span_in_range(json_nanos_at(figures, "systematic_error_ns")) &&
                  singleton_span_in_range(json_nanos_at(figures, "clock_uncertainty_ns")) &&
                  singleton_span_in_range(random_error(figures, 0)) &&
                  singleton_span_in_range(random_error(figures, 1)) && singleton_span_in_range(e) &&
                  e >= 0;

    return usable ? figures : NULL;
}

static void collect_entries(json_t *entries, const json_t *holder)
{
    json_t *stream;
    size_t index;

    json_array_foreach (json_at(holder, "streams"), index, stream) {
        if (figures_of(stream, DIRECTION_ONE_WAY) || figures_of(stream, DIRECTION_REVERSE) ||
            figures_of(stream, DIRECTION_ROUND_TRIP))
            json_array_append_new(entries, json_pack("{sO sf}", "stream", stream, "total_pps",
                                                     conditions_total_pps(holder)));
    }
}

static int read_result(struct calibration_file *file, struct error *err)
{
    FILE *in = fopen(file->path, "re");

    if (!in)
        return error_set(err, STATUS_BAD_INPUT, "cannot read it: %s", strerror(errno));
    file->result = result_read(in, MAX_FILE_SIZE, "calibrate", err);
    fclose(in);
    return file->result ? 0 : -1;
}

static int check_result(struct calibration_file *file, struct error *err)
{
    const json_t *step;
    size_t index;

    if (strcmp(json_text_at(file->result, "format", ""), RESULT_FORMAT) != 0 ||
        strcmp(json_text_at(file->result, "procedure", ""), "calibrate") != 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "it is not a calibration in the format " RESULT_FORMAT
                         "; make one with `ippmeter calibrate -o FILE`");
    if (!json_is_true(json_at(file->result, "complete")))
        return error_set(err, STATUS_BAD_INPUT,
                         "it is incomplete; calibrate again, and let the run finish");
    collect_entries(file->entries, file->result);
    json_array_foreach (json_at(file->result, "sweep"), index, step) {
        collect_entries(file->entries, step);
    }
    if (json_array_size(file->entries) == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "it was inconclusive, so it holds no error figures; see its warnings, "
                         "and calibrate again");
    return 0;
}

struct calibration_file *calibration_file_load(const char *path, struct error *err)
{
    struct calibration_file *file = calloc(1, sizeof(*file));

    if (!file || !(file->path = strdup(path)) || !(file->entries = json_array()))
        error_no_memory(err);
    else if (read_result(file, err) < 0 || check_result(file, err) < 0)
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
    json_decref(file->entries);
    json_decref(file->result);
    free(file->path);
    free(file);
}

static struct conditions conditions_of_entry(const struct calibration_file *file,
                                             const json_t *entry)
{
    struct conditions conditions = {
        file->result, json_at(entry, "stream"), json_number_at(entry, "total_pps"), {false}};

    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        conditions.directions[d] = figures_of(conditions.stream, d) != NULL;
    return conditions;
}

static const json_t *closest_entry(const struct calibration_file *file,
                                   const struct conditions *present)
{
    const json_t *best = NULL;
    const json_t *entry;
    double least = 0;
    size_t index;

    json_array_foreach (file->entries, index, entry) {
        struct conditions then = conditions_of_entry(file, entry);
        double distance = conditions_distance(&then, present);

        if (!best || distance < least) {
            best = entry;
            least = distance;
        }
    }
    return best;
}

/* 0 where a file does not record the term. */
static nanos_t term_at(const json_t *holder, const char *path)
{
    nanos_t term = json_nanos_at(holder, path);

    return singleton_span_in_range(term) && term > 0 ? term : 0;
}

/* Where two clocks take the stamps, their offset at calibration is hidden in the systematic error,
 * and their present offset in each delay. Both bounds count. The error of a clock's rate grows with
 * the delay, which over the calibration's cable was next to none. */
static nanos_t present_uncertainty(const json_t *figures, const struct conditions *now,
                                   bool two_hosts)
{
    nanos_t sync = json_nanos_at(now->run, "clock.uncertainty_ns");
    nanos_t rate = term_at(now->stream, "clock.rate_ns") - term_at(figures, "budget.clock_rate_ns");

    if (two_hosts)
        return singleton_span_in_range(sync) ? sync : NANOS_UNDEFINED;
    return term_at(now->stream, "clock.fit_ns") + (rate > 0 ? rate : 0);
}

static json_t *applied_figures(const json_t *figures, nanos_t added, nanos_t wait)
{
    nanos_t uncertainty = NANOS_UNDEFINED;
    nanos_t e = NANOS_UNDEFINED;

    if (added != NANOS_UNDEFINED) {
        uncertainty = json_nanos_at(figures, "clock_uncertainty_ns") + added;
        e = json_nanos_at(figures, "e_ns") + added + wait;
    }
    return json_pack("{so s[oo] so so}", "systematic_error_ns",
                     json_nanos(json_nanos_at(figures, "systematic_error_ns")), "random_error_ns",
                     json_nanos(random_error(figures, 0)), json_nanos(random_error(figures, 1)),
                     "clock_uncertainty_ns", json_nanos(uncertainty), "e_ns", json_nanos(e));
}

static json_t *apply_entry(const struct conditions *then, const struct conditions *now,
                           struct meter_config *config)
{
    json_t *directions = json_object();
    json_t *applied = json_pack("{sn sn sn sn}", "systematic_error_ns", "random_error_ns",
                                "clock_uncertainty_ns", "e_ns");

    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        const json_t *found =
            result_has_direction(config->kind, d) ? figures_of(then->stream, d) : NULL;
        bool two_hosts = config->kind == METER_REFLECTED && d != DIRECTION_ROUND_TRIP;
        json_t *figures = json_null();

        config->systematic_error[d] = found ? json_nanos_at(found, "systematic_error_ns") : 0;
        if (found)
            figures = applied_figures(found, present_uncertainty(found, now, two_hosts),
                                      conditions_wait_error(then, now));
        if (found && d == result_main_direction(config->kind))
            json_object_update(applied, figures);
        json_object_set_new(directions, result_direction_key(d), figures);
    }
    json_object_set_new(applied, "directions", directions);
    return applied;
}

/* RFC 7679 3.8.3: the load at which the tester itself loses packets, as a sweep found it. */
static bool exceeds_limit(const json_t *limit, const struct conditions *now,
                          struct warnings *warnings)
{
    double drops_at = json_number_at(limit, "drops_at_pps");

    if (!(drops_at > 0 && now->total_pps > json_number_value(json_at(limit, "lossless_pps"))))
        return false;
    warnings_add(warnings,
                 "at calibration the tester itself dropped frames of %.0f bytes at %.0f packets "
                 "a second, so losses at this load may not be the path's",
                 json_number_at(limit, "frame_size"), drops_at);
    return true;
}

int calibration_file_apply(const struct calibration_file *file, const json_t *context,
                           json_t *stream, struct meter_config *config, struct warnings *warnings,
                           struct error *err)
{
    const char *name = json_text_at(stream, "name", "?");
    struct conditions present = {context, stream, conditions_total_pps(context), {false}};
    struct warnings differences = {0};

    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        present.directions[d] = result_has_direction(config->kind, d);

    struct conditions then = conditions_of_entry(file, closest_entry(file, &present));

    if (conditions_check(&then, &present, err) < 0)
        return error_prefix(err, "calibration '%.300s' cannot apply to stream %s", file->path,
                            name);
    conditions_differences(&then, &present, &differences);

    json_t *applied = apply_entry(&then, &present, config);
    json_t *list = json_array();

    for (size_t i = 0; i < differences.count; i++) {
        warnings_add(warnings, "stream %s: the calibration may not hold under these conditions: %s",
                     name, differences.messages[i]);
        json_array_append_new(list, json_string(differences.messages[i]));
    }

    json_t *limit = conditions_nearest_size(json_at(file->result, "tester_limits"), &present);
    json_t *rest =
        json_pack("{so sb so sO? sb}", "taken", json_instant(json_instant_at(then.run, "t0")),
                  "conditions_match", differences.count == 0, "differences", list, "tester_limit",
                  limit, "tester_limit_exceeded", exceeds_limit(limit, &present, warnings));

    warnings_free(&differences);
    if (json_object_update_new(applied, rest) < 0) {
        json_decref(applied);
        return error_no_memory(err);
    }
    return json_object_set_new(stream, "calibration", applied) < 0 ? error_no_memory(err) : 0;
}

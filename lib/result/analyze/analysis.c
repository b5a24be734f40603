#include "result/analyze/analysis.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/interrupt.h"
#include "result/analyze/replay.h"
#include "result/json.h"
#include "result/result.h"
#include "result/singletons/block.h"
#include "result/verdict/verdict.h"

/* From here on (September 2001), a number of seconds is a date rather than a span. */
#define EARLIEST_DATE (1000000000 * SECOND)

int replay_allocate(struct replay *replay, unsigned stream_count, struct error *err)
{
    replay->streams = calloc(stream_count, sizeof(*replay->streams));
    if (!replay->streams)
        return error_no_memory(err);
    replay->stream_count = stream_count;
    for (unsigned i = 0; i < stream_count; i++)
        replay->streams[i].corrupt = -1;
    return 0;
}

int replay_check_interrupt(struct error *err)
{
    return interrupt_requested() ? error_set(err, STATUS_INTERRUPTED, "interrupted") : 0;
}

static bool is_restricted(const struct replay *replay)
{
    return replay->request->settings.from.time != NANOS_UNDEFINED ||
           replay->request->settings.to.time != NANOS_UNDEFINED;
}

/* A table's own seconds, whether they count from 1970 or from anywhere, mean what they say. */
static nanos_t resolve(const struct replay *replay, struct moment moment, nanos_t otherwise)
{
    if (moment.time == NANOS_UNDEFINED)
        return otherwise;
    if (moment.from_t0 && replay->t0 >= EARLIEST_DATE && moment.time < EARLIEST_DATE)
        return replay->t0 + moment.time;
    return moment.time;
}

static nanos_t window_from(const struct replay *replay)
{
    return resolve(replay, replay->request->settings.from, NANOS_UNDEFINED + 1);
}

static nanos_t window_to(const struct replay *replay)
{
    return resolve(replay, replay->request->settings.to, NANOS_NEVER - 1);
}

static void apply_wanted(const struct analysis_request *request, struct statistics_wanted *wanted)
{
    if (request->percentiles_given) {
        memcpy(wanted->percentiles, request->wanted.percentiles, sizeof(wanted->percentiles));
        wanted->percentile_count = request->wanted.percentile_count;
    }
    if (request->wanted.threshold_count) {
        memcpy(wanted->thresholds, request->wanted.thresholds, sizeof(wanted->thresholds));
        wanted->threshold_count = request->wanted.threshold_count;
    }
    if (request->wanted.loss_constraint)
        wanted->loss_constraint = request->wanted.loss_constraint;
}

static void apply_request(const struct replay *replay, struct meter_config *config)
{
    const struct analysis_request *request = replay->request;

    if (request->settings.tmax != NANOS_UNDEFINED) {
        /* Whatever was known as late stays so under a shorter Tmax. */
        if (request->settings.tmax < config->tmax)
            config->late_window += config->tmax - request->settings.tmax;
        config->tmax = request->settings.tmax;
    }
    if (request->interval != NANOS_UNDEFINED && !replay->lacks_time)
        config->interval = request->interval;
    config->stateful |= request->settings.stateful;
    config->restricted = is_restricted(replay);
    config->from = window_from(replay);
    config->to = window_to(replay);
    apply_wanted(request, &config->wanted);
}

static json_t *stream_context(const struct replay *replay, unsigned index)
{
    return json_array_get(json_object_get(replay->context, "streams"), index);
}

static int apply_calibration(struct replay *replay, unsigned index, struct warnings *warnings,
                             struct error *err)
{
    if (!replay->request->calibration)
        return 0;
    return calibration_file_apply(replay->request->calibration, replay->context,
                                  stream_context(replay, index), &replay->streams[index].config,
                                  warnings, err);
}

/* A limit that the request gives takes the place of the stored one, and the others stay. */
static int apply_limits(struct replay *replay, unsigned index, struct error *err)
{
    json_t *stream = stream_context(replay, index);
    struct meter_config *config = &replay->streams[index].config;
    struct sla_limits limits = verdict_read_limits(json_at(stream, "sla"));

    if (replay->request->limits_from)
        sla_override(&limits, replay->request->limits_from);
    /* Availability is judged second by second. */
    if (!isnan(limits.min_availability) && config->interval > 0 && SECOND % config->interval != 0 &&
        replay->request->interval == NANOS_UNDEFINED)
        config->interval = SECOND;
    json_object_set_new(stream, "sla", verdict_limits(&limits));
    return sla_want_statistics(&limits, &config->wanted, err);
}

static int make_meter(struct replay_stream *stream, const json_t *context, struct error *err)
{
    if (strcmp(json_text_at(context, "type_p.protocol", ""), "dns") == 0 &&
        !(stream->dns = dns_stats_create(&stream->config, json_at(context, "metric") != NULL)))
        return error_no_memory(err);
    stream->meter = meter_create(&stream->config);
    return stream->meter ? 0 : error_no_memory(err);
}

int replay_start(struct replay *replay, struct error *err)
{
    if (is_restricted(replay) && replay->lacks_time)
        return error_set(err, STATUS_BAD_INPUT,
                         "--from and --to need send times, which this file lacks");
    if (replay->request->interval != NANOS_UNDEFINED && replay->lacks_time)
        warnings_add(&replay->warnings, "there are no intervals, as the file lacks send times");
    if (window_from(replay) > window_to(replay))
        return error_set(err, STATUS_BAD_INPUT, "--from (%s) is after --to (%s)",
                         nanos_rfc3339(window_from(replay)).text,
                         nanos_rfc3339(window_to(replay)).text);
    for (unsigned i = 0; i < replay->stream_count; i++) {
        struct replay_stream *stream = &replay->streams[i];
        struct warnings provisional = {0};

        apply_request(replay, &stream->config);
        int status = apply_calibration(replay, i, &provisional, err);
        warnings_free(&provisional);
        if (status < 0 || apply_limits(replay, i, err) < 0 ||
            make_meter(stream, stream_context(replay, i), err) < 0)
            return -1;
    }
    return 0;
}

nanos_t replay_latest_send(const struct replay *replay, const struct meter_config *config)
{
    nanos_t first = config->from > config->t0 ? config->from : config->t0;
    /* The run's own intervals get more room: it could hold them. */
    __int128 most =
        REPLAY_MAX_INTERVALS * (replay->request->interval == NANOS_UNDEFINED ? 5 : 1) /
        (replay->stream_count * (config->kind == METER_REFLECTED ? DIRECTION_COUNT : 1));
    __int128 latest = first + most * config->interval;

    return config->interval == 0 || latest >= config->to ? NANOS_NEVER : (nanos_t)latest;
}

int replay_too_many_intervals(const struct meter_config *config, struct error *err)
{
    return error_set(
        err, STATUS_BAD_INPUT,
        "intervals of %s would number more than %d in all; use a longer --interval, or "
        "--from and --to",
        nanos_text(config->interval).text, REPLAY_MAX_INTERVALS);
}

static void clear_members(json_t *object)
{
    const char *key;
    json_t *value;

    json_object_foreach (object, key, value) {
        json_object_set_new(object, key, json_null());
    }
}

static void withhold_unknown(const struct replay *replay, json_t *figures)
{
    json_t *item;
    size_t index;

    if (replay->lacks_copies) {
        json_object_set_new(figures, "duplicates", json_null());
        clear_members(json_at(figures, "duplication"));
    }
    if (replay->lacks_time) {
        json_object_set_new(figures, "reordered", json_null());
        json_object_set_new(figures, "reordering_extents", json_null());
        clear_members(json_at(figures, "reordering"));
        json_array_foreach (json_at(figures, "first_loss_periods"), index, item) {
            json_object_set_new(item, "time", json_null());
        }
    }
}

static void withhold_in_stream(const struct replay *replay, json_t *stream)
{
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        json_t *figures = json_at(stream, result_direction_key(d));
        json_t *interval;
        size_t index;

        withhold_unknown(replay, figures);
        json_array_foreach (json_at(figures, "intervals"), index, interval) {
            withhold_unknown(replay, interval);
        }
    }
}

static int add_stream(struct replay *replay, json_t *result, unsigned index, struct error *err)
{
    struct replay_stream *stream = &replay->streams[index];
    json_t *object = json_array_get(json_object_get(result, "streams"), index);
    /* The run counted its corrupt packets without noting when they came. */
    int64_t corrupt = stream->corrupt > 0 && is_restricted(replay) ? -1 : stream->corrupt;
    const json_t *end = json_at(object, "session.direct_measurement.next_reflector_seq");

    if (json_is_integer(end) && stream->config.kind == METER_REFLECTED && !is_restricted(replay))
        meter_reflector_ended(stream->meter, (uint32_t)json_integer_value(end));
    if (meter_finish(stream->meter, stream->end, err) < 0)
        return -1;
    if (stream->dns)
        dns_stats_describe(stream->dns, object);
    if (result_add_figures(result, object, stream->meter, &stream->config, corrupt, err) < 0)
        return -1;
    withhold_in_stream(replay, object);
    return 0;
}

/* In a run's order, so that the warnings come in it too. */
static int add_streams(struct replay *replay, json_t *result, struct error *err)
{
    for (unsigned i = 0; i < replay->stream_count; i++)
        if (add_stream(replay, result, i, err) < 0)
            return -1;
    for (unsigned i = 0; i < replay->stream_count; i++)
        if (replay->streams[i].dns &&
            dns_stats_add_rows(replay->streams[i].dns, result,
                               json_array_get(json_object_get(result, "streams"), i), err) < 0)
            return -1;
    return 0;
}

static void narrow_to_window(struct replay *replay)
{
    nanos_t from = window_from(replay);
    nanos_t to = window_to(replay);

    if (replay->t0 == NANOS_UNDEFINED || replay->tf == NANOS_UNDEFINED)
        return;
    if (from > replay->tf || to < replay->t0) {
        warnings_add(&replay->warnings, "--from and --to lie outside the record, %s to %s",
                     nanos_rfc3339(replay->t0).text, nanos_rfc3339(replay->tf).text);
        replay->t0 = replay->tf = NANOS_UNDEFINED;
        return;
    }
    replay->t0 = from > replay->t0 ? from : replay->t0;
    replay->tf = to < replay->tf ? to : replay->tf;
}

static json_t *finish(struct replay *replay, struct error *err)
{
    for (unsigned i = 0; i < replay->stream_count; i++)
        if (apply_calibration(replay, i, &replay->warnings, err) < 0 ||
            apply_limits(replay, i, err) < 0)
            return NULL;
    if (is_restricted(replay))
        narrow_to_window(replay);

    json_t *result = result_create(replay->context, replay->complete, replay->t0, replay->tf, err);

    if (!result)
        return NULL;
    result_add_warnings(result, &replay->warnings);
    if (add_streams(replay, result, err) < 0) {
        json_decref(result);
        return NULL;
    }
    verdict_judge(result);
    return result;
}

static int replay_file(struct replay *replay, struct error *err)
{
    struct source source;

    if (source_open(&source, replay->request->path, interrupt_requested, err) < 0)
        return -1;

    const uint8_t *magic = source_peek(&source, SINGLETON_NAME_SIZE);
    bool binary = magic && memcmp(magic, SINGLETON_MAGIC, SINGLETON_NAME_SIZE) == 0;
    int status = binary ? replay_binary(replay, &source, err) : replay_rows(replay, &source, err);

    source_close(&source);
    return status;
}

json_t *analysis_run(const struct analysis_request *request, struct error *err)
{
    struct replay replay = {.request = request, .t0 = NANOS_UNDEFINED, .tf = NANOS_UNDEFINED};
    json_t *result = replay_file(&replay, err) == 0 ? finish(&replay, err) : NULL;

    if (!result)
        error_prefix(err, "%.300s",
                     strcmp(request->path, "-") == 0 ? "standard input" : request->path);
    for (unsigned i = 0; i < replay.stream_count; i++) {
        meter_destroy(replay.streams[i].meter);
        dns_stats_destroy(replay.streams[i].dns);
    }
    free(replay.streams);
    json_decref(replay.context);
    warnings_free(&replay.warnings);
    return result;
}

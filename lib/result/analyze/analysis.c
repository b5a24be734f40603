#include "result/analyze/analysis.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/interrupt.h"
#include "result/analyze/replay.h"
#include "result/json.h"
#include "result/report/doubts.h"
#include "result/result.h"
#include "result/singletons/block.h"
#include "result/trial_json.h"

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

/* A limit that the request gives takes the place of the stored one, and the others stay. */
static int apply_limits(const struct analysis_request *request, struct stream_result *stream,
                        struct error *err)
{
    struct meter_config *config = &stream->config;

    if (request->limits_from)
        sla_override(&stream->sla, request->limits_from);
    /* Availability is judged second by second. */
    if (!isnan(stream->sla.min_availability) && config->interval > 0 &&
        SECOND % config->interval != 0 && request->interval == NANOS_UNDEFINED)
        config->interval = SECOND;
    return sla_want_statistics(&stream->sla, &config->wanted, err);
}

/* What the file has told of its run so far, with the request's calibration and limits. */
static struct trial_result *read_context(struct replay *replay, struct error *err)
{
    const struct calibration_file *calibration = replay->request->calibration;
    struct trial_result *result =
        trial_from_json(replay->context, json_at(replay->context, "streams"), err);

    if (result)
        warnings_append(&result->warnings, &replay->warnings);
    for (unsigned i = 0; result && i < replay->stream_count; i++) {
        struct stream_result *stream = result->streams[i];

        stream->config = replay->streams[i].config;
        if ((calibration && calibration_file_apply(calibration, stream, result->clock_uncertainty,
                                                   &result->warnings, err) < 0) ||
            apply_limits(replay->request, stream, err) < 0) {
            trial_result_free(result);
            return NULL;
        }
    }
    return result;
}

static int make_meter(struct replay_stream *stream, const struct stream_result *stored,
                      struct error *err)
{
    const char *protocol = stored->conditions.protocol;

    stream->config = stored->config;
    if (protocol && strcmp(protocol, "dns") == 0 &&
        !(stream->dns = dns_stats_create(&stream->config, stored->metric != COUNT_UNKNOWN)))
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
    for (unsigned i = 0; i < replay->stream_count; i++)
        apply_request(replay, &replay->streams[i].config);

    struct trial_result *stored = read_context(replay, err);
    int status = stored ? 0 : -1;

    for (unsigned i = 0; status == 0 && i < replay->stream_count; i++)
        status = make_meter(&replay->streams[i], stored->streams[i], err);
    trial_result_free(stored);
    return status;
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

static int finish_stream(struct replay *replay, struct replay_stream *from,
                         struct stream_result *stream, struct error *err)
{
    const json_t *end =
        json_at(stream->description, "session.direct_measurement.next_reflector_seq");

    stream->meter = from->meter;
    stream->dns = from->dns;
    from->meter = NULL;
    from->dns = NULL;
    stream->two_clocks = from->config.kind == METER_REFLECTED || replay->two_clocks;
    stream->cut_off = from->cut_off;
    stream->lacks_time = replay->lacks_time;
    stream->lacks_copies = replay->lacks_copies;
    /* The run counted its corrupt packets without noting when they came. */
    if (from->corrupt == 0 || (from->corrupt > 0 && !is_restricted(replay)))
        stream->corrupt = (uint64_t)from->corrupt;
    if (json_is_integer(end) && from->config.kind == METER_REFLECTED && !is_restricted(replay))
        meter_reflector_ended(stream->meter, (uint32_t)json_integer_value(end));
    return meter_finish(stream->meter, from->end, err);
}

static json_t *finish(struct replay *replay, struct error *err)
{
    if (is_restricted(replay))
        narrow_to_window(replay);

    struct trial_result *result = read_context(replay, err);
    json_t *document = NULL;
    int status = result ? 0 : -1;

    for (unsigned i = 0; status == 0 && i < replay->stream_count; i++)
        status = finish_stream(replay, &replay->streams[i], result->streams[i], err);
    if (status == 0) {

        result->complete = replay->complete;
        result->t0 = replay->t0;
        result->tf = replay->tf;
        trial_result_conclude(result);
        document = report_add_doubts(trial_to_json(result, RESULT_WHOLE, err));
    }
    trial_result_free(result);
    return document;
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

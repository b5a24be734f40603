#include "procedure/trials/trial_series.h"

#include <stdarg.h>
#include <stdlib.h>

#include "clock/host.h"
#include "procedure/measure/context.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/verdict.h"
#include "settings/types.h"

#define SIBLING_PURPOSE 0x51b

/* A longer trial is never repeated: nobody expects a day's test to begin again by itself. */
#define LONGEST_REPEATED (300 * SECOND)

/* Before a trial's first packet, and after its last. */
#define TRIAL_OVERHEAD (50 * MILLISECOND)

void series_plan(struct trial_series *series, nanos_t duration)
{
    struct stream_settings *streams = series->trial.streams;

    series->trial = *series->settings;
    series->trial.procedure = PROCEDURE_MEASURE;
    series->trial.duration = duration;
    series->trial.streams = streams;
    series->trial.stream_count = 0;
}

struct stream_settings series_sibling(const struct stream_settings *stream, const char *suffix)
{
    struct stream_settings sibling = *stream;
    size_t kept = RTE_MIN(strlen(stream->name), sizeof(sibling.name) - 1 - strlen(suffix));

    while ((stream->name[kept] & 0xc0) == 0x80)
        kept--;
    snprintf(sibling.name + kept, sizeof(sibling.name) - kept, "%s", suffix);
    sibling.seed =
        random_seeded(stream->seed, SIBLING_PURPOSE + strlen(suffix)).state & JSON_SAFE_INTEGER;
    sibling.src_port = 0;
    return sibling;
}

static struct stream_settings twin_of(const struct stream_settings *stream)
{
    struct stream_settings twin = series_sibling(stream, " (reverse)");

    twin.reverse = true;
    twin.src = stream->dst;
    twin.dst = stream->src;
    twin.gateway = stream->rx_gateway;
    twin.dst_mac = stream->rx_dst_mac;
    return twin;
}

void series_add(struct trial_series *series, const struct stream_settings *stream, double pps)
{
    struct settings *trial = &series->trial;
    struct stream_settings *added = &trial->streams[trial->stream_count++];

    *added = *stream;
    added->rate = (struct rate){RATE_PPS, pps};
    if (trial->series.bidirectional)
        trial->streams[trial->stream_count++] = twin_of(added);
}

void series_announce(struct trial_series *series, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(series->step, sizeof(series->step), format, arguments);
    va_end(arguments);
    series->hooks->step = series->step;
}

bool series_may_repeat(const struct trial_series *series, unsigned attempts)
{
    return attempts < series->settings->series.attempts && !series->hooks->stopped &&
           series->trial.duration <= LONGEST_REPEATED;
}

nanos_t series_trial_time(const struct trial_series *series, nanos_t duration)
{
    return duration + series->settings->series.rest + TRIAL_OVERHEAD;
}

void series_remark(struct trial_series *series, const char *list, const char *format, ...)
{
    json_t *remarks = json_object_get(series->result, list);
    va_list arguments;

    va_start(arguments, format);
    json_t *text = json_vsprintf(format, arguments);
    va_end(arguments);

    for (size_t i = 0; text && i < json_array_size(remarks); i++) {
        if (json_equal(json_array_get(remarks, i), text)) {
            json_decref(text);
            return;
        }
    }
    json_array_append_new(remarks, text);
}

/* What holds for every step is said once, with the step in which it was first seen. */
void series_keep_warnings(struct trial_series *series, const json_t *trial)
{
    const json_t *warning;
    size_t index;

    json_array_foreach (json_at(trial, "warnings"), index, warning) {
        const char *text = json_string_value(warning);

        if (json_object_get(series->warned, text))
            continue;
        json_object_set(series->warned, text, json_null());
        series_remark(series, "warnings", "%s: %s", series->step, text);
    }
}

double series_line_pps(const struct trial_series *series, const struct stream_settings *stream)
{
    double line = stream_line_pps(tester_port(series->tester, stream->reverse), stream);

    if (series->settings->series.bidirectional)
        return fmin(line, stream_line_pps(tester_port(series->tester, 1), stream));
    return line;
}

int series_pps(const struct trial_series *series, const struct stream_settings *stream,
               const char *setting, struct rate rate, double *pps, struct error *err)
{
    double line = series_line_pps(series, stream);

    if (rate.unit == RATE_PERCENT && line == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "the port does not tell its line rate, so %s %s is unknown; give --%s in "
                         "pps or bps",
                         setting, rate_text(rate).text, setting);
    *pps = stream_pps(rate, stream, line);
    return 0;
}

static json_t *begin_result(const struct trial_series *series, const char *list, struct error *err)
{
    json_t *pipeline = settings_to_json(series->settings);
    json_t *context =
        json_pack("{sO? sb so s[] s[]}", "procedure", json_at(pipeline, "procedure"), "simulated",
                  tester_is_simulated(series->tester), "settings", pipeline, list, "notes");
    json_t *result = result_create(context, true, host_now(), NANOS_UNDEFINED, err);
    const struct warnings *standing = &series->tester->warnings;

    json_decref(context);
    if (result)
        result_add_warnings(result, standing);
    for (size_t i = 0; i < standing->count; i++)
        json_object_set(series->warned, standing->messages[i], json_null());
    return result;
}

/* failure is NULL unless one ended the series. */
static void end_result(struct trial_series *series, const struct error *failure)
{
    struct tester_counts counts = tester_counts_since(series->tester, &series->before);
    json_t *result = series->result;

    json_object_set_new(result, "tf", json_instant(host_now()));
    json_object_set_new(result, "tester", context_counters(&counts, COUNTER_FIRST_OF_REFLECTOR));
    if (!failure && !series->hooks->stopped)
        return;
    json_object_set_new(result, "complete", json_false());
    verdict_note(result, OUTCOME_INCONCLUSIVE, "incomplete",
                 "the test %s at '%s', so the rest of it is unknown",
                 failure ? "broke off" : "was interrupted", series->step);
    if (failure) {
        json_object_set_new(result, "failure", json_string("a trial could not be run"));
        series_remark(series, "warnings", "%s: %s", series->step, failure->message);
    }
}

json_t *series_run(struct tester *tester, const struct settings *settings,
                   struct progress_hooks *hooks, const char *list,
                   int (*conduct)(struct trial_series *, struct error *), struct error *err)
{
    struct trial_series series = {
        .tester = tester,
        .settings = settings,
        .hooks = hooks,
        .trial.streams = calloc(SETTINGS_MAX_STREAMS, sizeof(struct stream_settings)),
        .before = tester_counts_now(tester),
        .warned = json_object(),
    };

    if (!series.trial.streams || !series.warned)
        error_no_memory(err);
    else
        series.result = begin_result(&series, list, err);

    bool failed = !series.result || conduct(&series, err) < 0;

    if (failed && json_array_size(json_at(series.result, list)) == 0) {
        json_decref(series.result);
        series.result = NULL;
    } else {
        end_result(&series, failed ? err : NULL);
    }
    hooks->step = NULL;
    hooks->later = 0;
    json_decref(series.warned);
    free(series.trial.streams);
    return series.result;
}

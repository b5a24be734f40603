#include "procedure/trials/trial_series.h"

#include <stdarg.h>
#include <stdlib.h>

#include "clock/host.h"
#include "procedure/measure/context.h"
#include "procedure/trials/far_end.h"
#include "result/json.h"
#include "result/verdict/verdict.h"
#include "result/warning_groups.h"
#include "settings/check/check.h"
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
    if (settings_is_series(series->settings))
        series->trial.procedure = PROCEDURE_MEASURE;
    series->trial.duration = duration;
    series->trial.count = 0;
    series->trial.start = series->trial.end = NANOS_UNDEFINED;
    *series->trial.singletons = '\0';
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
    twin.destination = (struct destination){.address = stream->src};
    twin.gateway = stream->rx_gateway;
    twin.dst_mac = stream->rx_dst_mac;
    return twin;
}

void series_add(struct trial_series *series, const struct stream_settings *stream, double pps)
{
    struct settings *trial = &series->trial;
    struct stream_settings *added = &trial->streams[trial->stream_count++];

    *added = *stream;
    added->rate = (struct rate){pps > 0 ? RATE_PPS : RATE_MAX, pps};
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

struct trial_result *series_repeat(struct trial_series *series,
                                   bool (*spoiled)(void *arg, struct trial_result *trial),
                                   void *arg, unsigned *attempts, struct error *err)
{
    for (*attempts = 1;; ++*attempts) {
        struct trial_result *trial = series_attempt(series, err);

        if (!trial || !spoiled(arg, trial) || *attempts >= series->most_attempts ||
            series->hooks->stopped || series->trial.duration > LONGEST_REPEATED)
            return trial;
        trial_result_free(trial);
    }
}

void series_keep(json_t *entry, const struct trial_result *trial, enum result_detail detail,
                 const char *const *keys)
{
    struct error ignored;
    json_t *document = trial_to_json(trial, detail, &ignored);

    for (; *keys; keys++)
        json_object_set(entry, *keys, json_object_get(document, *keys));
    json_decref(document);
}

nanos_t series_trial_time(const struct trial_series *series, nanos_t duration)
{
    return duration + series->settings->series.rest + TRIAL_OVERHEAD;
}

/* What holds for several steps is said once, with the step in which it was first seen. Each step's
 * entry has its own counts. */
void series_keep_warnings(struct trial_series *series, const struct trial_result *trial)
{

    for (size_t i = 0; i < trial->warnings.count; i++) {
        size_t seen = series->warned.count;

        warnings_add(&series->warned, "%s", warning_kind_of(trial->warnings.messages[i]).text);
        if (series->warned.count > seen)
            series_warn(series, "%s: %s", series->step, trial->warnings.messages[i]);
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

/* failure is NULL unless one ended the series. */
static void end_result(struct trial_series *series, const struct error *failure)
{
    struct tester_counts counts = tester_counts_since(series->tester, &series->before);
    struct trial_result *result = series->result;

    result->tf = host_now();
    json_object_set_new(result->description, "notes", json_texts(&series->notes));
    json_object_set_new(result->description, "tester",
                        context_counters(&counts, COUNTER_FIRST_OF_REFLECTOR));
    if (!failure && !series->hooks->stopped)
        return;
    result->complete = false;
    verdict_note(&result->verdict, OUTCOME_INCONCLUSIVE, CAUSE_INCOMPLETE,
                 "the test %s at '%s', so the rest of it is unknown",
                 failure ? "broke off" : "was interrupted", series->step);
    if (failure) {
        result->failure = "a trial could not be run";
        series_warn(series, "%s: %s", series->step, failure->message);
    }
}

struct trial_result *series_run(struct tester *tester, const struct settings *settings,
                                struct progress_hooks *hooks, const char *list,
                                int (*conduct)(struct trial_series *, struct error *),
                                struct error *err)
{
    struct trial_series series = {
        .tester = tester,
        .settings = settings,
        .hooks = hooks,
        .trial.streams = calloc(SETTINGS_MAX_STREAMS, sizeof(struct stream_settings)),
        .before = tester_counts_now(tester),
        .result = trial_result_create(
            json_pack("{so s[]}", "settings", settings_to_json(settings), list)),
        .most_attempts = settings->series.attempts,
    };

    if (!series.trial.streams || !series.result) {
        error_no_memory(err);
        trial_result_free(series.result);
        free(series.trial.streams);
        return NULL;
    }
    series.result->procedure = settings->procedure;
    series.result->simulated = tester_is_simulated(tester);
    series.result->complete = hooks->in_series = true;
    series.result->t0 = host_now();
    warnings_append(&series.result->warnings, &tester->warnings);
    for (size_t i = 0; i < tester->warnings.count; i++)
        warnings_add(&series.warned, "%s", warning_kind_of(tester->warnings.messages[i]).text);

    bool failed = far_end_check(&series, err) < 0 || conduct(&series, err) < 0;
    if (failed && json_array_size(json_at(series.result->description, list)) == 0) {
        trial_result_free(series.result);
        series.result = NULL;
    } else {
        end_result(&series, failed ? err : NULL);
    }
    hooks->step = NULL;
    hooks->later = 0;
    hooks->in_series = false;
    warnings_free(&series.warned);
    warnings_free(&series.notes);
    free(series.trial.streams);
    return series.result;
}

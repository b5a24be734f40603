/* One trial of a campaign with the phases of RFC 2544 23: rest, learning frames, the trial. */
#include <stdlib.h>

#include "clock/host.h"
#include "procedure/trials/trial_series.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/verdict.h"

/* No table of addresses forgets sooner, so short trials need not each teach it anew. */
#define LEARNING_LASTS (10 * SECOND)
#define LEARNING_TMAX (200 * MILLISECOND)
#define FULL_SETTLING (2 * SECOND)

/* A policer drops the long frames of a mix first, so frames times the mean size is not what came.
 */
struct byte_count {
    const struct stream_settings *stream;
    uint64_t bytes;
};

static void count_bytes(void *context, const struct singleton *singleton)
{
    struct byte_count *count = context;
    const struct stream_settings *stream = count->stream;

    if (singleton->fate == SINGLETON_RECEIVED || singleton->fate == SINGLETON_UNTIMED)
        count->bytes +=
            stream->frame_sizes[(singleton->seq - stream->first_seq) % stream->size_count];
}

static void prepare_meter(void *counts, unsigned index, struct meter_config *config)
{
    struct byte_count *count = (struct byte_count *)counts + index;

    if (count->stream->size_count > 1) {
        config->on_singleton = count_bytes;
        config->context = count;
    }
}

static double bytes_of_first(const struct stream_settings *stream, uint64_t frames)
{
    uint64_t bytes = 0;

    for (unsigned i = 0; i < stream->size_count; i++)
        bytes +=
            stream->frame_sizes[i] * ((frames + stream->size_count - 1 - i) / stream->size_count);
    return (double)bytes;
}

static json_t *information_rate(const json_t *stream, const struct byte_count *count)
{
    const json_t *figures = result_main_figures(stream);
    uint64_t sent = (uint64_t)json_integer_value(json_at(figures, "sent"));
    double seconds = (double)sent / json_number_at(stream, "schedule.achieved_pps");
    double received = count->stream->size_count > 1
                          ? (double)count->bytes
                          : count->stream->frame_sizes[0] * json_number_at(figures, "received");

    return json_pack("{so so}", "offered_bps",
                     json_rounded(8 * bytes_of_first(count->stream, sent) / seconds, 0),
                     "received_bps", json_rounded(8 * received / seconds, 0));
}

static void wait_until(struct trial_series *series, nanos_t until, nanos_t sending)
{
    struct progress progress = {.settings = &series->trial};

    for (nanos_t now; (now = host_now()) < until; tester_idle(series->tester)) {
        progress.left = until - now + sending;
        if (!progress_show(series->hooks, progress))
            break;
    }
}

/* One frame of each stream, which no figure counts. */
static int teach(struct trial_series *series, bool backwards, struct error *err)
{
    const struct settings *settings = series->settings;
    struct stream_settings *streams = calloc(SETTINGS_MAX_STREAMS, sizeof(*streams));
    struct trial_series lesson = {.settings = settings, .trial.streams = streams};
    struct settings *trial = &lesson.trial;

    if (!streams)
        return error_no_memory(err);
    series_plan(&lesson, NANOS_UNDEFINED);
    trial->count = 1;
    *trial->calibration = '\0';
    trial->series.bidirectional |= backwards;
    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings stream = settings->streams[i];

        stream.schedule = SCHEDULE_PERIODIC;
        stream.trunc = NANOS_UNDEFINED;
        stream.start_window = 0;
        stream.tmax = RTE_MIN(stream.tmax, LEARNING_TMAX);
        series_add(&lesson, &stream, 1);
    }

    struct measurement *measurement = measurement_run(series->tester, trial, series->hooks, err);
    int status = measurement ? 0 : -1;

    measurement_free(measurement);
    free(streams);
    return status;
}

/* A bridge learns where the receiving port is only from a frame that it sends. */
static bool may_be_bridged(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->stream_count; i++)
        if (settings->streams[i].reverse || settings->streams[i].gateway.version ||
            mac_address_is_set(&settings->streams[i].dst_mac))
            return false;
    return *settings->rx_port && !settings->series.bidirectional &&
           settings->stream_count <= SETTINGS_MAX_STREAMS / 2;
}

static int prepare_device(struct trial_series *series, struct error *err)
{
    struct progress_hooks *hooks = series->hooks;
    nanos_t sending = RTE_MAX(series->trial.duration, (nanos_t)0);

    wait_until(series, series->rested, sending);
    /* The simulated link has no tables, and numbers its packets from the first. */
    if (tester_is_simulated(series->tester) || host_now() - series->learned < LEARNING_LASTS)
        return 0;

    /* Where the way back is refused, the test goes on without, and the bridge floods. */
    hooks->later += sending;
    bool taught = (may_be_bridged(series->settings) && teach(series, true, err) == 0) ||
                  teach(series, false, err) == 0;
    hooks->later -= sending;
    if (!taught)
        return -1;
    series->learned = host_now();
    wait_until(series, series->learned + RTE_MIN(series->settings->series.rest, FULL_SETTLING),
               sending);
    return 0;
}

static void add_figures(const struct trial_series *series, const struct measurement *measurement,
                        const struct byte_count *counts, json_t *trial)
{
    json_t *stream;
    size_t index;

    json_array_foreach (json_at(trial, "streams"), index, stream) {
        nanos_t tolerance = counts[index].stream->service.stall_tolerance;
        uint64_t late = send_error_count_beyond(
            &measurement->trial.flows[index]->flow_stats->send_error, tolerance);

        json_object_update_new(json_at(stream, "schedule"),
                               json_pack("{sI so}", "sent_late", (json_int_t)late,
                                         "stall_tolerance_ns", json_nanos(tolerance)));
        if (series->counts_bytes)
            json_object_set_new(stream, "information_rate",
                                information_rate(stream, &counts[index]));
    }
}

json_t *series_attempt(struct trial_series *series, struct error *err)
{
    struct byte_count counts[SETTINGS_MAX_STREAMS] = {0};
    struct progress_hooks *hooks = series->hooks;

    if (prepare_device(series, err) < 0)
        return NULL;
    for (unsigned i = 0; i < series->trial.stream_count; i++)
        counts[i].stream = &series->trial.streams[i];
    hooks->prepare = series->counts_bytes ? prepare_meter : NULL;
    hooks->preparer = counts;

    struct measurement *measurement = measurement_run(series->tester, &series->trial, hooks, err);
    json_t *trial = measurement ? measurement_result(measurement, err) : NULL;

    hooks->prepare = NULL;
    hooks->preparer = NULL;
    series->rested = host_now() + series->settings->series.rest;
    if (trial) {
        add_figures(series, measurement, counts, trial);
        verdict_judge(trial);
        if (trial_is_complete(trial) || !json_at(series->result, "clock"))
            json_object_set(series->result, "clock", json_object_get(trial, "clock"));
    }
    measurement_free(measurement);
    return trial;
}

/* One trial of a series with the phases of RFC 2544 23: rest, learning frames, the trial. */
#include <math.h>
#include <stdlib.h>

#include "clock/host.h"
#include "procedure/trials/trial_series.h"
#include "result/json.h"
#include "result/range/range.h"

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

static void count_bytes(void *arg, const struct singleton *singleton)
{
    struct byte_count *count = arg;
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
        config->arg = count;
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

static void add_information_rate(const struct trial_result *trial, struct stream_result *stream,
                                 const struct byte_count *count)
{
    const struct packet_counts *packets = &stream_main_figures(stream)->packets;
    double seconds = (double)packets->sent / stream->sending.achieved_pps;
    double received = count->stream->size_count > 1
                          ? (double)count->bytes
                          : count->stream->frame_sizes[0] * (double)packets->received;

    stream->counts_bytes = true;
    stream->offered_bps = round(8 * bytes_of_first(count->stream, packets->sent) / seconds);
    stream->received_bytes = received;
    stream->received_bps =
        round(8 * received /
              delivery_of((struct stream_direction){trial, stream, stream_main_direction(stream)})
                  .seconds);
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

    struct trial_result *result = measure(series->tester, trial, series->hooks, err);
    int status = result ? 0 : -1;

    trial_result_free(result);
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

struct trial_result *series_attempt(struct trial_series *series, struct error *err)
{
    struct byte_count counts[SETTINGS_MAX_STREAMS] = {0};
    struct progress_hooks *hooks = series->hooks;

    if (hooks->in_series && prepare_device(series, err) < 0)
        return NULL;
    for (unsigned i = 0; i < series->trial.stream_count; i++)
        counts[i].stream = &series->trial.streams[i];
    hooks->prepare = series->counts_bytes ? prepare_meter : NULL;
    hooks->preparer = counts;

    struct trial_result *trial = measure(series->tester, &series->trial, hooks, err);

    hooks->prepare = NULL;
    hooks->preparer = NULL;
    series->rested = host_now() + series->settings->series.rest;
    for (unsigned i = 0; trial && series->counts_bytes && i < trial->stream_count; i++)
        add_information_rate(trial, trial->streams[i], &counts[i]);
    if (trial && hooks->in_series &&
        (trial->complete || !json_at(series->result->description, "clock"))) {
        series->result->clock_uncertainty = trial->clock_uncertainty;
        series->result->time_offset = trial->time_offset;
        json_object_set(series->result->description, "clock", json_at(trial->description, "clock"));
    }
    return trial;
}

/* One trial of a campaign with the phases of RFC 2544 23: rest, learning frames, the trial. */
#include <stdlib.h>

#include "clock/host.h"
#include "procedure/campaign/campaign.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict.h"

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

static void wait_until(struct campaign *campaign, nanos_t until, nanos_t sending)
{
    struct progress progress = {.settings = &campaign->trial};

    for (nanos_t now; (now = host_now()) < until; rig_idle(campaign->rig)) {
        progress.left = until - now + sending;
        if (!watcher_show(campaign->watcher, progress))
            break;
    }
}

/* One frame of each stream, which no figure counts. */
static int teach(struct campaign *campaign, bool backwards, struct error *err)
{
    const struct settings *settings = campaign->settings;
    struct stream_settings *streams = calloc(SETTINGS_MAX_STREAMS, sizeof(*streams));
    struct campaign lesson = {.settings = settings, .trial.streams = streams};
    struct settings *trial = &lesson.trial;

    if (!streams)
        return error_no_memory(err);
    campaign_plan(&lesson, NANOS_UNDEFINED);
    trial->count = 1;
    *trial->calibration = '\0';
    trial->campaign.bidirectional |= backwards;
    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings stream = settings->streams[i];

        stream.schedule = SCHEDULE_PERIODIC;
        stream.trunc = NANOS_UNDEFINED;
        stream.start_window = 0;
        stream.tmax = RTE_MIN(stream.tmax, LEARNING_TMAX);
        campaign_add(&lesson, &stream, 1);
    }

    struct measurement *measurement = measurement_run(campaign->rig, trial, campaign->watcher, err);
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
    return *settings->rx_port && !settings->campaign.bidirectional &&
           settings->stream_count <= SETTINGS_MAX_STREAMS / 2;
}

static int prepare_device(struct campaign *campaign, struct error *err)
{
    struct watcher *watcher = campaign->watcher;
    nanos_t sending = RTE_MAX(campaign->trial.duration, (nanos_t)0);

    wait_until(campaign, campaign->rested, sending);
    /* The simulated link has no tables, and numbers its packets from the first. */
    if (rig_is_simulated(campaign->rig) || host_now() - campaign->learned < LEARNING_LASTS)
        return 0;

    /* Where the way back is refused, the test goes on without, and the bridge floods. */
    watcher->later += sending;
    bool taught = (may_be_bridged(campaign->settings) && teach(campaign, true, err) == 0) ||
                  teach(campaign, false, err) == 0;
    watcher->later -= sending;
    if (!taught)
        return -1;
    campaign->learned = host_now();
    wait_until(campaign,
               campaign->learned + RTE_MIN(campaign->settings->campaign.rest, FULL_SETTLING),
               sending);
    return 0;
}

static void add_figures(const struct campaign *campaign, const struct measurement *measurement,
                        const struct byte_count *counts, json_t *trial)
{
    json_t *stream;
    size_t index;

    json_array_foreach (json_at(trial, "streams"), index, stream) {
        nanos_t tolerance = counts[index].stream->service.stall_tolerance;
        uint64_t late =
            adherence_count_beyond(&measurement->trial.flows[index]->tally->adherence, tolerance);

        json_object_update_new(json_at(stream, "schedule"),
                               json_pack("{sI so}", "sent_late", (json_int_t)late,
                                         "stall_tolerance_ns", json_nanos(tolerance)));
        if (campaign->counts_bytes)
            json_object_set_new(stream, "information_rate",
                                information_rate(stream, &counts[index]));
    }
}

json_t *campaign_attempt(struct campaign *campaign, struct error *err)
{
    struct byte_count counts[SETTINGS_MAX_STREAMS] = {0};
    struct watcher *watcher = campaign->watcher;

    if (prepare_device(campaign, err) < 0)
        return NULL;
    for (unsigned i = 0; i < campaign->trial.stream_count; i++)
        counts[i].stream = &campaign->trial.streams[i];
    watcher->prepare = campaign->counts_bytes ? prepare_meter : NULL;
    watcher->preparer = counts;

    struct measurement *measurement =
        measurement_run(campaign->rig, &campaign->trial, watcher, err);
    json_t *trial = measurement ? measurement_result(measurement, err) : NULL;

    watcher->prepare = NULL;
    watcher->preparer = NULL;
    campaign->rested = host_now() + campaign->settings->campaign.rest;
    if (trial) {
        add_figures(campaign, measurement, counts, trial);
        verdict_judge(trial);
        if (trial_is_complete(trial) || !json_at(campaign->result, "clock"))
            json_object_set(campaign->result, "clock", json_object_get(trial, "clock"));
    }
    measurement_free(measurement);
    return trial;
}

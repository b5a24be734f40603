/* One load of RFC 2544, and whose fault its losses are. */
#include "packet/twamp.h"
#include "procedure/campaign/bench.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/doubts.h"

/* A loss ratio is in doubt once the tester may have caused this share of the losses. */
#define DOUBTFUL_SHARE 0.1

/* A tester that offers less than this share is too slow, and would be so again. */
#define HOPELESS_SHARE 0.5

/* A burst may take this much longer than at its rate, and one gap. */
#define BURST_STRETCH 1.01

struct stream_settings bench_stream(const struct bench *bench, unsigned index)
{
    struct stream_settings stream = bench->campaign->settings->streams[index];

    stream.frame_sizes[0] = stream.frame_sizes[bench->size_index];
    stream.payload_sizes[0] = stream.payload_sizes[bench->size_index];
    stream.size_count = 1;
    return stream;
}

unsigned bench_reply_size(const struct bench *bench, const struct stream_settings *stream)
{
    unsigned payload = stream->payload_sizes[0];

    if (bench->campaign->settings->peer != PEER_REFLECTOR || payload >= TWAMP_REPLY_SIZE)
        return bench->frame_size;
    return bench->frame_size + TWAMP_REPLY_SIZE - payload;
}

static void plan(struct bench *bench, enum question question, double pps, int64_t length)
{
    struct campaign *campaign = bench->campaign;
    const struct settings *settings = campaign->settings;
    bool burst = question == ASK_BURST_LOSS;

    campaign_plan(campaign, burst ? NANOS_UNDEFINED : length);
    campaign->trial.count = burst ? (uint64_t)length : 0;
    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings stream = bench_stream(bench, i);

        if (question != ASK_LATENCY)
            stream.sla = verdict_read_limits(NULL);
        if (burst) {
            stream.schedule = SCHEDULE_PERIODIC;
            stream.trunc = NANOS_UNDEFINED;
            stream.start_window = 0;
        }
        campaign_add(campaign, &stream, pps / settings->stream_count);
    }
}

/* A slow burst is an easier one. Frames that share one stamp have no rate. */
static bool burst_was_tight(const json_t *stream, double sent)
{
    double gaps = (sent - 1) * json_number_at(stream, "schedule.requested_pps") /
                  json_number_at(stream, "schedule.achieved_pps");

    return json_number_at(stream, "schedule.not_sent") == 0 &&
           !(gaps > (sent - 1) * BURST_STRETCH + 1);
}

static void read_trial(const struct bench *bench, enum question question, struct load *load)
{
    const struct settings *planned = &bench->campaign->trial;
    double offered[ENGINE_MAX_PORTS] = {0};
    const json_t *stream;
    size_t index;

    load->offered = true;
    load->drops = doubt_tester_drops(load->trial);
    json_array_foreach (json_at(load->trial, "streams"), index, stream) {
        double sent = json_number_value(json_at(result_main_figures(stream), "sent"));
        double lost = json_number_value(json_at(result_main_figures(stream), "lost"));

        load->sent += sent;
        load->lost += lost;
        load->drops += doubt_all_losses(load->trial, stream).cause ? lost : 0;
        load->overdue += json_number_value(json_at(result_main_figures(stream), "late"));
        load->late += doubt_sent_late(stream);
        load->offered &= sent > 0 && (question == ASK_BURST_LOSS ? burst_was_tight(stream, sent)
                                                                 : doubt_load_was_offered(stream));
        offered[planned->streams[index].reverse] +=
            json_number_value(json_at(stream, "schedule.achieved_pps"));
    }
    load->offered_pps =
        planned->campaign.bidirectional ? fmin(offered[0], offered[1]) : offered[0] + offered[1];
    /* At the line rate, nothing can catch up faster than the trial was meant to run. */
    if (load->pps >= bench->line_pps && question == ASK_BURST_LOSS)
        load->late = 0;
}

double load_device_loss(const struct load *load)
{
    return fmax(0, load->lost - load->drops - load->late);
}

const char *load_doubt(const struct load *load, enum question question)
{
    bool yes_or_no = question == ASK_ANY_LOSS || question == ASK_BURST_LOSS;
    double needed = yes_or_no ? 1 : (1 - DOUBTFUL_SHARE) * load->lost;

    if (yes_or_no && load_device_loss(load) > 0)
        return NULL;
    if (!load->offered)
        return "load_not_offered";
    if (question == ASK_LATENCY && load->late > 0)
        return "sender_stalled";
    if (load->lost == 0 || load_device_loss(load) >= needed)
        return NULL;
    return load->drops >= load->late ? "tester_drops" : "sender_stalled";
}

void load_free(struct load *load)
{
    json_decref(load->trial);
    load->trial = NULL;
}

int load_run(struct bench *bench, enum question question, double pps, int64_t length,
             struct load *load, struct error *err)
{
    struct campaign *campaign = bench->campaign;

    plan(bench, question, pps, length);
    for (unsigned attempts = 1;; attempts++) {
        load_free(load);
        *load = (struct load){pps, .attempts = attempts, .trial = campaign_attempt(campaign, err)};
        if (!load->trial)
            return -1;
        if (!trial_is_complete(load->trial))
            return 0;
        read_trial(bench, question, load);
        if (load->overdue > 0)
            campaign_remark(campaign, "warnings",
                            "%u bytes: frames came later than Tmax, so they count as lost and may "
                            "have held up the next trial; raise tmax",
                            bench->frame_size);
        if (!load_doubt(load, question) || !campaign_may_repeat(campaign, attempts) ||
            (question != ASK_BURST_LOSS && load->offered_pps < HOPELESS_SHARE * pps))
            return 1;
    }
}

json_t *load_json(const struct load *load, enum question question)
{
    return json_pack("{so so sI sI so so si ss?}", "pps", json_rounded(load->pps, 3), "offered_pps",
                     json_rounded(load->offered_pps, 3), "sent", (json_int_t)load->sent, "lost",
                     (json_int_t)load->lost, "loss_percent",
                     json_rounded(100 * load->lost / load->sent, 9), "loss_percent_at_least",
                     json_rounded(100 * load_device_loss(load) / load->sent, 9), "attempts",
                     load->attempts, "cause", load_doubt(load, question));
}

void load_keep(struct bench *bench, const struct load *load)
{
    json_object_set(bench->entry, "streams", json_object_get(load->trial, "streams"));
    campaign_keep_warnings(bench->campaign, load->trial);
}

/* The benchmarks of RFC 2544 26, one frame size after another, by the rules of docs/rfc2544.md. */
#include "procedure/campaign/bench.h"
#include "result/json.h"
#include "result/verdict.h"

#define FULL_LATENCY_TRIAL (120 * SECOND)

/* RFC 2544 26.3 goes on until this many trials in a row lose nothing. */
#define CLEAN_TRIALS 2

/* A limit brings in the test that it is judged on, and a test brings in those that it needs. */
static bool includes(const struct settings *settings, enum service_test test)
{
    const struct campaign_settings *choices = &settings->campaign;

    for (unsigned i = 0; i < settings->stream_count; i++)
        if (((test == TEST_THROUGHPUT || test == TEST_LATENCY) &&
             sla_has_limits(&settings->streams[i].sla)) ||
            (test == TEST_THROUGHPUT && !isnan(settings->streams[i].service.min_throughput.value)))
            return true;
    return campaign_includes(choices, test) ||
           (test == TEST_THROUGHPUT && (campaign_includes(choices, TEST_LATENCY) ||
                                        campaign_includes(choices, TEST_BACK_TO_BACK)));
}

static int bench_frame_loss(struct bench *bench, struct error *err)
{
    struct campaign *campaign = bench->campaign;
    double step = campaign->settings->campaign.load_step;
    json_t *points = json_array();
    struct load load = {0};
    unsigned clean = 0;
    int status = 1;

    for (unsigned i = 0; i * step < 1 - 1e-9 && clean < CLEAN_TRIALS; i++) {
        double share = 1 - i * step;

        campaign->watcher->later =
            RTE_MAX(campaign->watcher->later - campaign_trial_time(campaign, bench->trial_duration),
                    (nanos_t)0);
        campaign_announce(campaign, "%u bytes, frame loss at %.4g%%", bench->frame_size,
                          100 * share);
        status = load_run(bench, ASK_LOSS_RATIO, share * bench->max_pps, bench->trial_duration,
                          &load, err);
        if (status <= 0)
            break;

        json_t *point =
            json_pack("{so so}", "load_percent", json_rounded(100 * share, 6), "offered_percent",
                      json_rounded(100 * load.offered_pps / bench->max_pps, 6));

        json_object_update_new(point, load_json(&load, ASK_LOSS_RATIO));
        json_array_append_new(points, point);
        clean = load.lost == 0 && load.offered ? clean + 1 : 0;
        if (load_doubt(&load, ASK_LOSS_RATIO))
            campaign_remark(campaign, "warnings",
                            "%u bytes: the tester was the limit at some points of the frame loss "
                            "curve, which are marked",
                            bench->frame_size);
    }
    if (status > 0 && json_array_size(json_at(bench->entry, "streams")) == 0)
        load_keep(bench, &load);
    if (json_array_size(points) > 0)
        json_object_set(bench->entry, "frame_loss", points);
    json_decref(points);
    load_free(&load);
    return status < 0 ? -1 : 0;
}

static int bench_begin(struct campaign *campaign, unsigned index, struct bench *bench,
                       struct error *err)
{
    const struct stream_settings *first = campaign->settings->streams;

    *bench = (struct bench){campaign,
                            index,
                            first->frame_sizes[index],
                            first->service.trial_duration,
                            .throughput = NAN,
                            .lossy = INFINITY};

    struct stream_settings stream = bench_stream(bench, 0);
    unsigned reply = bench_reply_size(bench, &stream);

    if (campaign_pps(campaign, &stream, "rate", stream.rate, &bench->max_pps, err) < 0)
        return -1;

    double line = campaign_line_pps(campaign, &stream);

    bench->line_pps = line > 0 ? line : NAN;
    stream.frame_sizes[0] = (uint16_t)reply;
    line = campaign_line_pps(campaign, &stream);
    if (line > 0 && line < bench->max_pps && reply > bench->frame_size)
        campaign_remark(campaign, "warnings",
                        "%u bytes: a reflector answers with %u bytes, so the load stops where "
                        "those fill the line; use --peer loopback for the full rate",
                        bench->frame_size, reply);
    if (line > 0)
        bench->max_pps = fmin(bench->max_pps, line);
    return 0;
}

/* A guess, as it depends on what the trials find. */
static nanos_t time_for(const struct bench *bench, enum service_test test)
{
    const struct campaign *campaign = bench->campaign;
    const struct campaign_settings *choices = &campaign->settings->campaign;
    nanos_t trial = campaign_trial_time(campaign, bench->trial_duration);
    double lossy_share = isnan(bench->throughput) ? 0.5 : 1 - bench->throughput / bench->max_pps;

    if (!includes(campaign->settings, test))
        return 0;
    if (test == TEST_THROUGHPUT)
        return trial * throughput_trials(choices);
    if (test == TEST_LATENCY)
        return campaign_trial_time(campaign, choices->latency_duration);
    if (test == TEST_FRAME_LOSS)
        return trial * llround(CLEAN_TRIALS + ceil(lossy_share / choices->load_step));
    return lossy_share > 0
               ? campaign_trial_time(campaign, 0) * back_to_back_trials(choices, bench->max_pps)
               : 0;
}

static nanos_t time_from(const struct bench *bench, enum service_test first)
{
    nanos_t time = 0;

    for (enum service_test test = first; test < TEST_COUNT; test++)
        time += time_for(bench, test);
    return time;
}

static int run_test(struct bench *bench, enum service_test test, struct error *err)
{
    if (test == TEST_THROUGHPUT)
        return bench_throughput(bench, err);
    if (test == TEST_FRAME_LOSS)
        return bench_frame_loss(bench, err);
    if (bench->throughput == 0) {
        if (test == TEST_LATENCY && verdict_outcome(bench->entry) == OUTCOME_NONE)
            verdict_note(bench->entry, OUTCOME_INCONCLUSIVE, "empty_sample",
                         "every rate lost frames, so there is none at which to take the latency");
        return 0;
    }
    if (test == TEST_LATENCY)
        return bench_latency(bench, err);
    /* RFC 9004 6.1: no burst can overflow a device that keeps up with it. */
    if (bench->throughput < bench->max_pps && !bench->tester_limits)
        return bench_back_to_back(bench, err);
    campaign_remark(bench->campaign, "notes",
                    "a frame size has a back-to-back test only if the device limited its "
                    "throughput (RFC 9004 6.1)");
    return 0;
}

/* later is how long the other sizes will take. */
static int run_size(struct bench *bench, nanos_t later, struct error *err)
{
    struct campaign *campaign = bench->campaign;
    char label[32];
    int status = 0;

    bench->entry = json_pack("{si so so sn sn sn sn sn s[] sn}", "frame_size", bench->frame_size,
                             "theoretical_pps", json_rounded(bench->line_pps, 3), "max_pps",
                             json_rounded(bench->max_pps, 3), "throughput_pps", "throughput",
                             "latency", "frame_loss", "back_to_back", "streams", "verdict");
    for (enum service_test test = TEST_THROUGHPUT;
         test < TEST_COUNT && status == 0 && !campaign->watcher->stopped; test++) {
        /* The last two count their own time down. */
        campaign->watcher->later = later + time_from(bench, test + (test < TEST_FRAME_LOSS));
        if (includes(campaign->settings, test))
            status = run_test(bench, test, err);
    }
    snprintf(label, sizeof(label), "%u bytes", bench->frame_size);
    verdict_merge(campaign->result, bench->entry, label);
    if (json_at(bench->entry, "throughput") || json_at(bench->entry, "frame_loss"))
        json_array_append(json_at(campaign->result, "frame_sizes"), bench->entry);
    json_decref(bench->entry);
    return status;
}

static void mark_if_shorter(struct campaign *campaign, const char *setting, nanos_t given,
                            nanos_t full)
{
    if (given >= full)
        return;
    json_object_set_new(campaign->result, "shortened", json_true());
    campaign_remark(campaign, "notes", "shortened: %s is %s, where RFC 2544 asks for %s", setting,
                    nanos_text(given).text, nanos_text(full).text);
}

static void mark_shortened(struct campaign *campaign)
{
    const struct settings *settings = campaign->settings;
    const struct campaign_settings *choices = &settings->campaign;

    json_object_set_new(campaign->result, "shortened", json_false());
    mark_if_shorter(campaign, "trial_duration", settings->streams[0].service.trial_duration,
                    RFC2544_FULL_TRIAL);
    if (includes(settings, TEST_LATENCY))
        mark_if_shorter(campaign, "latency_duration", choices->latency_duration,
                        FULL_LATENCY_TRIAL);
    mark_if_shorter(campaign, "rest", choices->rest, RFC2544_FULL_REST);
    for (unsigned i = 0; i < settings->stream_count; i++)
        mark_if_shorter(campaign, "tmax", settings->streams[i].tmax, RFC2544_STRAGGLER_TIME);
    if (includes(settings, TEST_BACK_TO_BACK) && choices->repetitions < RFC2544_FULL_REPETITIONS) {
        json_object_set_new(campaign->result, "shortened", json_true());
        campaign_remark(campaign, "notes",
                        "shortened: repetitions is %u, where RFC 2544 asks for %d",
                        choices->repetitions, RFC2544_FULL_REPETITIONS);
    }
}

static int conduct(struct campaign *campaign, struct error *err)
{
    struct bench benches[SETTINGS_MAX_SIZES];
    unsigned count = campaign->settings->streams[0].size_count;
    nanos_t later = 0;

    mark_shortened(campaign);
    for (unsigned i = 0; i < count; i++) {
        if (bench_begin(campaign, i, &benches[i], err) < 0)
            return -1;
        later += time_from(&benches[i], TEST_THROUGHPUT);
    }
    for (unsigned i = 0; i < count && !campaign->watcher->stopped; i++) {
        later -= time_from(&benches[i], TEST_THROUGHPUT);
        if (run_size(&benches[i], later, err) < 0)
            return -1;
    }
    return 0;
}

json_t *rfc2544(struct rig *rig, const struct settings *settings, struct watcher *watcher,
                struct error *err)
{
    return campaign_run(rig, settings, watcher, "frame_sizes", conduct, err);
}

/* The benchmarks of RFC 2544 26, one frame size after another, by the rules of docs/rfc2544.md. */
#include "procedure/rfc2544/rfc2544_size.h"
#include "result/json.h"
#include "result/verdict/verdict.h"

#define FULL_LATENCY_TRIAL (120 * SECOND)

/* RFC 2544 26.3 goes on until this many trials in a row lose nothing. */
#define CLEAN_TRIALS 2

/* A limit brings in the test that it is judged on, and a test brings in those that it needs. */
static bool includes(const struct settings *settings, enum service_test test)
{
    const struct series_settings *choices = &settings->series;

    for (unsigned i = 0; i < settings->stream_count; i++)
        if (((test == TEST_THROUGHPUT || test == TEST_LATENCY) &&
             sla_has_limits(&settings->streams[i].sla)) ||
            (test == TEST_THROUGHPUT && !isnan(settings->streams[i].service.min_throughput.value)))
            return true;
    return series_includes(choices, test) ||
           (test == TEST_THROUGHPUT && (series_includes(choices, TEST_LATENCY) ||
                                        series_includes(choices, TEST_BACK_TO_BACK)));
}

static int rfc2544_frame_loss(struct rfc2544_size *size, struct error *err)
{
    struct trial_series *series = size->series;
    double step = series->settings->series.load_step;
    json_t *points = json_array();
    struct rfc2544_trial trial = {0};
    unsigned clean = 0;
    int status = 1;

    for (unsigned i = 0; i * step < 1 - 1e-9 && clean < CLEAN_TRIALS; i++) {
        double share = 1 - i * step;

        series->hooks->later = RTE_MAX(
            series->hooks->later - series_trial_time(series, size->trial_duration), (nanos_t)0);
        series_announce(series, "%u bytes, frame loss at %.4g%%", size->frame_size, 100 * share);
        status = rfc2544_trial_run(size, ASK_LOSS_RATIO, share * size->max_pps,
                                   size->trial_duration, &trial, err);
        if (status <= 0)
            break;

        json_t *point =
            json_pack("{so so}", "load_percent", json_rounded(100 * share, 6), "offered_percent",
                      json_rounded(100 * trial.offered_pps / size->max_pps, 6));

        json_object_update_new(point, rfc2544_trial_json(&trial, ASK_LOSS_RATIO));
        json_array_append_new(points, point);
        clean = trial.lost == 0 && trial.offered ? clean + 1 : 0;
        if (rfc2544_trial_doubt(&trial, ASK_LOSS_RATIO))
            series_warn(series,
                        "%u bytes: the tester was the limit at some points of the frame loss "
                        "curve, which are marked",
                        size->frame_size);
    }
    if (status > 0 && !size->has_streams)
        rfc2544_trial_keep(size, &trial);
    if (json_array_size(points) > 0)
        json_object_set(size->entry, "frame_loss", points);
    json_decref(points);
    rfc2544_trial_free(&trial);
    return status < 0 ? -1 : 0;
}

static int size_begin(struct trial_series *series, unsigned index, struct rfc2544_size *size,
                      struct error *err)
{
    const struct stream_settings *first = series->settings->streams;

    *size = (struct rfc2544_size){series,
                                  index,
                                  first->frame_sizes[index],
                                  first->service.trial_duration,
                                  .throughput = NAN,
                                  .lossy = INFINITY};

    struct stream_settings stream = rfc2544_stream(size, 0);
    unsigned reply = rfc2544_reply_size(size, &stream);

    if (series_pps(series, &stream, "rate", stream.rate, &size->max_pps, err) < 0)
        return -1;

    double line = series_line_pps(series, &stream);

    size->line_pps = line > 0 ? line : NAN;
    stream.frame_sizes[0] = (uint16_t)reply;
    line = series_line_pps(series, &stream);
    if (line > 0 && line < size->max_pps && reply > size->frame_size)
        series_warn(series,
                    "%u bytes: a reflector answers with %u bytes, so the load stops where "
                    "those fill the line; use --peer loopback for the full rate",
                    size->frame_size, reply);
    if (line > 0)
        size->max_pps = fmin(size->max_pps, line);
    return 0;
}

/* A guess, as it depends on what the trials find. */
static nanos_t time_for(const struct rfc2544_size *size, enum service_test test)
{
    const struct trial_series *series = size->series;
    const struct series_settings *choices = &series->settings->series;
    nanos_t trial = series_trial_time(series, size->trial_duration);
    double lossy_share = isnan(size->throughput) ? 0.5 : 1 - size->throughput / size->max_pps;

    if (!includes(series->settings, test))
        return 0;
    if (test == TEST_THROUGHPUT)
        return trial * throughput_trials(choices);
    if (test == TEST_LATENCY)
        return series_trial_time(series, choices->latency_duration);
    if (test == TEST_FRAME_LOSS)
        return trial * llround(CLEAN_TRIALS + ceil(lossy_share / choices->load_step));
    return lossy_share > 0
               ? series_trial_time(series, 0) * back_to_back_trials(choices, size->max_pps)
               : 0;
}

static nanos_t time_from(const struct rfc2544_size *size, enum service_test first)
{
    nanos_t time = 0;

    for (enum service_test test = first; test < TEST_COUNT; test++)
        time += time_for(size, test);
    return time;
}

static int run_test(struct rfc2544_size *size, enum service_test test, struct error *err)
{
    if (test == TEST_THROUGHPUT)
        return rfc2544_throughput(size, err);
    if (test == TEST_FRAME_LOSS)
        return rfc2544_frame_loss(size, err);
    if (size->throughput == 0) {
        if (test == TEST_LATENCY && size->floor == 0 && size->any_came && !size->tester_limits)
            verdict_note(&size->verdict, OUTCOME_INCONCLUSIVE, CAUSE_EMPTY_SAMPLE,
                         "every rate lost frames, so there is none at which to take the latency");
        return 0;
    }
    if (test == TEST_LATENCY)
        return rfc2544_latency(size, err);
    /* RFC 9004 6.1: no burst can overflow a device that keeps up with it. */
    if (size->throughput < size->max_pps && !size->tester_limits)
        return rfc2544_back_to_back(size, err);
    series_note(size->series, "a frame size has a back-to-back test only if the device limited its "
                              "throughput (RFC 9004 6.1)");
    return 0;
}

/* later is how long the other sizes will take. */
static int run_size(struct rfc2544_size *size, nanos_t later, struct error *err)
{
    struct trial_series *series = size->series;
    char label[32];
    int status = 0;

    size->entry = json_pack("{si so so sn sn sn sn sn s[] sn}", "frame_size", size->frame_size,
                            "theoretical_pps", json_rounded(size->line_pps, 3), "max_pps",
                            json_rounded(size->max_pps, 3), "throughput_pps", "throughput",
                            "latency", "frame_loss", "back_to_back", "streams", "verdict");
    for (enum service_test test = TEST_THROUGHPUT;
         test < TEST_COUNT && status == 0 && !series->hooks->stopped; test++) {
        /* The last two count their own time down. */
        series->hooks->later = later + time_from(size, test + (test < TEST_FRAME_LOSS));
        if (includes(series->settings, test))
            status = run_test(size, test, err);
    }
    rfc2544_judge_throughput(size);
    snprintf(label, sizeof(label), "%u bytes", size->frame_size);
    verdict_merge(&series->result->verdict, &size->verdict, label);
    json_object_set_new(size->entry, "verdict", verdict_to_json(&size->verdict));
    verdict_free(&size->verdict);
    if (json_at(size->entry, "throughput") || json_at(size->entry, "frame_loss"))
        json_array_append(json_at(series->result->description, "frame_sizes"), size->entry);
    json_decref(size->entry);
    return status;
}

static void mark_if_shorter(struct trial_series *series, const char *setting, nanos_t given,
                            nanos_t full)
{
    if (given >= full)
        return;
    json_object_set_new(series->result->description, "shortened", json_true());
    series_note(series, "shortened: %s is %s, where RFC 2544 asks for %s", setting,
                nanos_text(given).text, nanos_text(full).text);
}

static void mark_shortened(struct trial_series *series)
{
    const struct settings *settings = series->settings;
    const struct series_settings *choices = &settings->series;

    json_object_set_new(series->result->description, "shortened", json_false());
    mark_if_shorter(series, "trial_duration", settings->streams[0].service.trial_duration,
                    RFC2544_FULL_TRIAL);
    if (includes(settings, TEST_LATENCY))
        mark_if_shorter(series, "latency_duration", choices->latency_duration, FULL_LATENCY_TRIAL);
    mark_if_shorter(series, "rest", choices->rest, RFC2544_FULL_REST);
    for (unsigned i = 0; i < settings->stream_count; i++)
        mark_if_shorter(series, "tmax", settings->streams[i].tmax, RFC2544_STRAGGLER_TIME);
    if (includes(settings, TEST_BACK_TO_BACK) && choices->repetitions < RFC2544_FULL_REPETITIONS) {
        json_object_set_new(series->result->description, "shortened", json_true());
        series_note(series, "shortened: repetitions is %u, where RFC 2544 asks for %d",
                    choices->repetitions, RFC2544_FULL_REPETITIONS);
    }
}

static int conduct(struct trial_series *series, struct error *err)
{
    struct rfc2544_size sizes[SETTINGS_MAX_SIZES];
    unsigned count = series->settings->streams[0].size_count;
    nanos_t later = 0;

    mark_shortened(series);
    for (unsigned i = 0; i < count; i++) {
        if (size_begin(series, i, &sizes[i], err) < 0)
            return -1;
        later += time_from(&sizes[i], TEST_THROUGHPUT);
    }
    for (unsigned i = 0; i < count && !series->hooks->stopped; i++) {
        later -= time_from(&sizes[i], TEST_THROUGHPUT);
        if (run_size(&sizes[i], later, err) < 0)
            return -1;
    }
    return 0;
}

struct trial_result *rfc2544(struct tester *tester, const struct settings *settings,
                             struct progress_hooks *hooks, struct error *err)
{
    return series_run(tester, settings, hooks, "frame_sizes", conduct, err);
}

/* `calibrate --sweep`: the error at other sizes and loads, and where the tester begins to drop
 * packets (RFC 7679 3.8.3). */
#include <math.h>
#include <stdio.h>

#include "metrics/calibration.h"
#include "procedure/calibrate.h"
#include "procedure/measurement.h"
#include "result/json.h"
#include "result/result.h"

/* RFC 2544 9.1, less what a sweep does not need. The least size depends on the protocol. */
static const unsigned frame_sizes[] = {64, 128, 512, 1518};
static const double load_shares[] = {0.1, 0.5, 0.9};

#define SEARCH_STEPS 6
#define DEFAULT_TRIAL SECOND

struct sweep {
    struct rig *rig;
    const struct settings *settings;
    struct watcher *watcher;
    nanos_t trial; /* how long each lasts */
    unsigned frame_size;
    json_t *steps;
    json_t *limits;
    char step[80];
};

/* pps is for all streams together, or 0 for the most that the tester can send. */
static int vary(const struct sweep *sweep, double pps, struct settings *varied, struct error *err)
{
    double each = pps / sweep->settings->stream_count;
    struct rate rate = {pps > 0 ? RATE_PPS : RATE_MAX, floor(each) + (each < 1)};
    /* Long enough for a conclusion, with room for chance in a Poisson count. */
    double least = pps > 0 ? 1.25 * CALIBRATION_MIN_PACKETS / rate.value * SECOND : 0;
    nanos_t duration = RTE_MAX(sweep->trial, (nanos_t)least);

    return measurement_vary(sweep->settings,
                            json_pack("{si ss ss}", "frame_size", sweep->frame_size, "rate",
                                      rate_text(rate).text, "duration", nanos_text(duration).text),
                            varied, err);
}

static json_t *run_trial(struct sweep *sweep, double pps, struct error *err)
{
    struct settings varied;

    if (vary(sweep, pps, &varied, err))
        return NULL;
    snprintf(sweep->step, sizeof(sweep->step), "%u bytes at %s", sweep->frame_size,
             rate_text(varied.streams[0].rate).text);
    sweep->watcher->step = sweep->step;
    sweep->watcher->later = RTE_MAX(sweep->watcher->later - sweep->trial, (nanos_t)0);

    json_t *result = calibrate(sweep->rig, &varied, sweep->watcher, err);
    settings_free(&varied);
    return result;
}

struct outcome {
    double achieved_pps;
    bool lost;
};

static int try_rate(struct sweep *sweep, double pps, struct outcome *outcome, struct error *err)
{
    json_t *result = run_trial(sweep, pps, err);
    const json_t *stream;
    size_t index;

    if (!result)
        return -1;
    *outcome = (struct outcome){0};
    json_array_foreach (json_at(result, "streams"), index, stream) {
        const json_t *figures =
            json_at(stream, json_at(stream, "round_trip") ? "round_trip" : "one_way");

        outcome->achieved_pps += json_number_value(json_at(stream, "schedule.achieved_pps"));
        outcome->lost |= json_integer_value(json_at(figures, "lost")) > 0;
    }
    json_decref(result);
    return 0;
}

/* Over a known link, every loss is the tester's. Sets the highest rate that lost nothing. */
static int find_limit(struct sweep *sweep, double *clean, struct error *err)
{
    struct outcome outcome;

    if (try_rate(sweep, 0, &outcome, err))
        return -1;

    double lossy = outcome.lost ? outcome.achieved_pps : NAN;
    *clean = outcome.lost ? 0 : outcome.achieved_pps;
    for (unsigned i = 0; i < SEARCH_STEPS && lossy > 0 && !sweep->watcher->stopped; i++) {
        /* A kernel port can be orders of magnitude below what the sender can offer. */
        double pps = *clean > 0 ? (*clean + lossy) / 2 : lossy / 4;

        if (try_rate(sweep, pps, &outcome, err))
            return -1;
        if (outcome.lost)
            lossy = pps;
        else
            *clean = fmin(pps, outcome.achieved_pps);
    }
    if (!sweep->watcher->stopped)
        json_array_append_new(sweep->limits,
                              json_pack("{si so so}", "frame_size", sweep->frame_size,
                                        "lossless_pps", json_rounded(*clean > 0 ? *clean : NAN, 0),
                                        "drops_at_pps", json_rounded(lossy, 0)));
    return 0;
}

/* A step keeps its figures, but not the series and histograms, which would swamp the file. */
static void keep_step(struct sweep *sweep, double share, json_t *result)
{
    json_t *stream;
    size_t index;

    json_array_foreach (json_at(result, "streams"), index, stream) {
        for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
            json_array_clear(json_at(json_at(stream, result_direction_key(d)), "intervals"));
            json_array_clear(json_at(json_at(stream, result_direction_key(d)), "histogram"));
        }
    }
    json_array_append_new(
        sweep->steps,
        json_pack("{si so sO sO sO}", "frame_size", sweep->frame_size, "load_percent",
                  json_rounded(100 * share, 0), "tester", json_at(result, "tester"), "streams",
                  json_at(result, "streams"), "warnings", json_at(result, "warnings")));
}

static int sweep_size(struct sweep *sweep, struct error *err)
{
    struct settings varied;
    struct error too_small;
    double clean;

    /* The settings decide which sizes this protocol allows with these headers. */
    if (vary(sweep, 0, &varied, &too_small))
        return 0;
    settings_free(&varied);
    if (find_limit(sweep, &clean, err))
        return -1;
    for (size_t i = 0; i < RTE_DIM(load_shares) && clean > 0 && !sweep->watcher->stopped; i++) {
        json_t *result = run_trial(sweep, load_shares[i] * clean, err);

        if (!result)
            return -1;
        if (!sweep->watcher->stopped)
            keep_step(sweep, load_shares[i], result);
        json_decref(result);
    }
    return 0;
}

json_t *calibrate_sweep(struct rig *rig, const struct settings *settings, struct watcher *watcher,
                        struct error *err)
{
    struct sweep sweep = {
        .rig = rig,
        .settings = settings,
        .watcher = watcher,
        .trial = settings_given(settings, "duration") ? settings->duration : DEFAULT_TRIAL,
    };

    watcher->later = sweep.trial * (nanos_t)(RTE_DIM(frame_sizes) * (RTE_DIM(load_shares) + 1));

    json_t *result = calibrate(rig, settings, watcher, err);
    if (!result)
        return NULL;
    json_object_set_new(result, "tester_limits", sweep.limits = json_array());
    json_object_set_new(result, "sweep", sweep.steps = json_array());
    for (size_t i = 0; i < RTE_DIM(frame_sizes) && !watcher->stopped && result; i++) {
        sweep.frame_size = frame_sizes[i];
        if (sweep_size(&sweep, err)) {
            json_decref(result);
            result = NULL;
        }
    }
    watcher->step = NULL;
    if (result && watcher->stopped)
        json_object_set_new(result, "complete", json_false());
    return result;
}

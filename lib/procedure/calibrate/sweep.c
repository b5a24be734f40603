/* `calibrate --sweep`: the error at other sizes and loads, and where the tester begins to drop
 * packets (RFC 7679 3.8.3). */
#include <math.h>
#include <stdio.h>

#include "metrics/calibration.h"
#include "procedure/calibrate/calibrate.h"
#include "procedure/measure/measurement.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/validity.h"

/* RFC 2544 9.1, less what a sweep does not need. The least size depends on the protocol. */
static const unsigned frame_sizes[] = {64, 128, 512, 1518};
static const double load_shares[] = {0.1, 0.5, 0.9};

#define SEARCH_STEPS 12
/* The search ends once the lossy rate is within this factor of the lossless one. */
#define SEARCH_PRECISION 1.05
/* What loses packets even at this rate is not short of resources. No trial is slower. */
#define LEAST_PPS 200
/* A lossy trial waits for Tmax, and over a known link nothing takes as long as the default. */
#define SEARCH_TMAX (500 * MILLISECOND)
/* A sender that was held up for this long catches up in a burst, far above the rate on trial. */
#define STALL MILLISECOND
/* A stall of this share of a trial hides what the tester can send. */
#define STALL_SHARE 10
#define ATTEMPTS 3
#define DEFAULT_TRIAL SECOND

struct sweep {
    struct tester *tester;
    const struct settings *settings;
    struct progress_hooks *hooks;
    nanos_t trial; /* how long each lasts */
    nanos_t search_tmax;
    bool searching;
    unsigned frame_size;
    struct warnings warnings;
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

    return measurement_vary(
        sweep->settings,
        json_pack("{si ss ss ss*}", "frame_size", sweep->frame_size, "rate", rate_text(rate).text,
                  "duration", nanos_text(duration).text, "tmax",
                  sweep->searching ? nanos_text(sweep->search_tmax).text : NULL),
        varied, err);
}

static json_t *run_trial(struct sweep *sweep, double pps, struct error *err)
{
    struct settings varied;

    if (vary(sweep, pps, &varied, err))
        return NULL;
    snprintf(sweep->step, sizeof(sweep->step), "%u bytes at %s", sweep->frame_size,
             rate_text(varied.streams[0].rate).text);
    sweep->hooks->step = sweep->step;
    sweep->hooks->later = RTE_MAX(sweep->hooks->later - sweep->trial, (nanos_t)0);

    json_t *result = calibrate(sweep->tester, &varied, sweep->hooks, err);
    settings_free(&varied);
    return result;
}

struct finding {
    double achieved_pps;
    double delivered_pps;
    bool lost;
    bool spoiled; /* by a stall */
};

static bool fills_the_line(const struct sweep *sweep, double pps)
{
    const struct port_info *port = tester_port(sweep->tester, 0);

    return port->has_wire && port->speed_bps > 0 &&
           pps * 8 * (sweep->frame_size + LINE_OVERHEAD) >= 0.99 * (double)port->speed_bps;
}

static int try_once(struct sweep *sweep, double pps, struct finding *finding, struct error *err)
{
    json_t *result = run_trial(sweep, pps, err);
    const json_t *stream;
    size_t index;

    if (!result)
        return -1;

    bool held_up = json_nanos_at(result, "tester.longest_stall_ns") > sweep->trial / STALL_SHARE;
    bool was_late = false;
    bool fell_short = false;

    *finding = (struct finding){0};
    json_array_foreach (json_at(result, "streams"), index, stream) {
        const json_t *figures = result_main_figures(stream);
        double achieved = json_number_value(json_at(stream, "schedule.achieved_pps"));
        double dropped =
            json_number_at(figures, "lost") - json_number_value(json_at(figures, "late"));

        finding->achieved_pps += achieved;
        finding->delivered_pps += achieved * (1 - dropped / json_number_at(figures, "sent"));
        finding->lost |= dropped > 0;
        was_late |= json_number_at(stream, "schedule.send_error_ns.max") > STALL;
        fell_short |= !doubt_load_was_offered(stream);
    }
    if (pps == 0)
        fell_short = !fills_the_line(sweep, finding->achieved_pps);
    finding->spoiled =
        (held_up && fell_short) || (finding->lost && was_late && pps > 0 && !fell_short);
    json_decref(result);
    return 0;
}

static int try_rate(struct sweep *sweep, double pps, struct finding *finding, struct error *err)
{
    for (unsigned i = 0; i < ATTEMPTS; i++) {
        if (try_once(sweep, pps, finding, err))
            return -1;
        if (!finding->spoiled || sweep->hooks->stopped)
            break;
    }
    return 0;
}

/* Over a known link, every loss is the tester's. Sets the highest rate that lost nothing. */
static int find_limit(struct sweep *sweep, double *clean, struct error *err)
{
    struct finding finding;

    if (try_rate(sweep, 0, &finding, err))
        return -1;

    double lossy = finding.lost ? finding.achieved_pps : NAN;
    double passed = 0; /* as asked for; the sender may have achieved less */
    bool top_in_doubt = finding.spoiled;
    bool bottom_in_doubt = false;

    *clean = finding.lost ? 0 : finding.achieved_pps;
    for (unsigned i = 0; i < SEARCH_STEPS && lossy > fmax(passed * SEARCH_PRECISION, LEAST_PPS) &&
                         !sweep->hooks->stopped;
         i++) {
        /* The limit can be orders of magnitude below what the sender offers, and is seldom above
         * what came through. */
        double pps = passed > 0 ? sqrt(passed * lossy)
                                : fmax(fmax(finding.delivered_pps / 2, lossy / 32), LEAST_PPS);

        if (try_rate(sweep, pps, &finding, err))
            return -1;
        if (finding.lost) {
            lossy = pps;
            top_in_doubt = finding.spoiled;
        } else {
            passed = pps;
            bottom_in_doubt = finding.spoiled;
            *clean = fmax(*clean, fmin(pps, finding.achieved_pps));
        }
    }
    if (sweep->hooks->stopped)
        return 0;
    if (top_in_doubt || bottom_in_doubt)
        warnings_add(&sweep->warnings,
                     "the tester kept stalling with frames of %u bytes, so its limit for them is "
                     "inexact; isolate the worker's CPU, or raise the duration",
                     sweep->frame_size);
    else if (*clean == 0)
        warnings_add(&sweep->warnings,
                     "frames of %u bytes were lost at every rate down to %.0f packets a second, so "
                     "the link is at fault, not the load; check the cable and the far end",
                     sweep->frame_size, fmax(lossy, 0));
    json_array_append_new(sweep->limits,
                          json_pack("{si so so}", "frame_size", sweep->frame_size, "lossless_pps",
                                    json_rounded(*clean > 0 ? *clean : NAN, 0), "drops_at_pps",
                                    json_rounded(lossy, 0)));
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
    struct error refusal;
    double clean;

    /* The settings decide which sizes this protocol allows with these headers. */
    sweep->searching = true;
    if (vary(sweep, 0, &varied, &refusal)) {
        warnings_add(&sweep->warnings, "the sweep leaves out %u bytes: %s", sweep->frame_size,
                     refusal.message);
        return 0;
    }
    settings_free(&varied);
    if (find_limit(sweep, &clean, err))
        return -1;
    sweep->searching = false;
    for (size_t i = 0; i < RTE_DIM(load_shares) && !sweep->hooks->stopped; i++) {
        if (load_shares[i] * clean < LEAST_PPS)
            continue;

        json_t *result = run_trial(sweep, load_shares[i] * clean, err);

        if (!result)
            return -1;
        if (!sweep->hooks->stopped)
            keep_step(sweep, load_shares[i], result);
        json_decref(result);
    }
    return 0;
}

/* The next of the usual sizes and the first stream's own, or 0 after the last. */
static unsigned next_size(const struct sweep *sweep)
{
    unsigned own = sweep->settings->streams[0].frame_sizes[0];
    unsigned next = own > sweep->frame_size ? own : 0;

    for (size_t i = 0; i < RTE_DIM(frame_sizes); i++)
        if (frame_sizes[i] > sweep->frame_size && (next == 0 || frame_sizes[i] < next))
            next = frame_sizes[i];
    return next;
}

json_t *calibrate_sweep(struct tester *tester, const struct settings *settings,
                        struct progress_hooks *hooks, struct error *err)
{
    struct sweep sweep = {
        .tester = tester,
        .settings = settings,
        .hooks = hooks,
        .trial = settings_given(settings, "duration") ? settings->duration : DEFAULT_TRIAL,
        .search_tmax = SEARCH_TMAX + 2 * RTE_MAX(settings->reference_delay, (nanos_t)0),
    };

    hooks->later = sweep.trial * (nanos_t)(RTE_DIM(frame_sizes) * (RTE_DIM(load_shares) + 1));

    json_t *result = calibrate(tester, settings, hooks, err);
    if (!result)
        return NULL;
    json_object_set_new(result, "tester_limits", sweep.limits = json_array());
    json_object_set_new(result, "sweep", sweep.steps = json_array());
    while (result && !hooks->stopped && (sweep.frame_size = next_size(&sweep))) {
        if (sweep_size(&sweep, err)) {
            json_decref(result);
            result = NULL;
        }
    }
    hooks->step = NULL;
    if (result)
        result_add_warnings(result, &sweep.warnings);
    warnings_free(&sweep.warnings);
    if (result && hooks->stopped)
        json_object_set_new(result, "complete", json_false());
    return result;
}

/* `calibrate --sweep`: the error at other sizes and loads, and where the tester begins to drop
 * packets (RFC 7679 3.8.3). */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "metrics/calibration.h"
#include "procedure/calibrate/calibrate.h"
#include "procedure/measure/measurement.h"
#include "procedure/trials/trial_series.h"
#include "result/json.h"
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

/* What a trial at one rate showed. */
struct finding {
    double pps; /* as asked for */
    double achieved_pps;
    double delivered_pps;
    bool lost;
    bool spoiled; /* by a stall */
};

struct sweep {
    struct trial_series series;
    nanos_t trial; /* how long each lasts */
    nanos_t search_tmax;
    bool searching;
    unsigned frame_size;
    struct finding finding;
    json_t *steps;
    json_t *limits;
};

/* pps is for all streams together, or 0 for the most that the tester can send. Fails if the
 * streams do not allow the size or the rate. */
static int plan_trial(struct sweep *sweep, double pps, struct error *err)
{
    struct trial_series *series = &sweep->series;
    double each = pps / series->settings->stream_count;
    struct rate rate = {pps > 0 ? RATE_PPS : RATE_MAX, pps > 0 ? floor(each) + (each < 1) : 0};
    /* Long enough for a conclusion, with room for chance in a Poisson count. */
    double least = pps > 0 ? 1.25 * CALIBRATION_MIN_PACKETS / rate.value * SECOND : 0;

    series_plan(series, RTE_MAX(sweep->trial, (nanos_t)least));
    series_announce(series, "%u bytes at %s", sweep->frame_size, rate_text(rate).text);
    for (unsigned i = 0; i < series->settings->stream_count; i++) {
        struct stream_settings stream = series->settings->streams[i];

        if (sweep->searching)
            stream.tmax = sweep->search_tmax;
        if (settings_vary_stream(&series->trial, &stream, sweep->frame_size, rate, err))
            return -1;
        series_add(series, &stream, rate.value);
    }
    return 0;
}

static struct trial_result *run_trial(struct sweep *sweep, double pps,
                                      bool (*spoiled)(void *, struct trial_result *),
                                      struct error *err)
{
    unsigned attempts;

    sweep->finding.pps = pps;
    sweep->series.hooks->later = RTE_MAX(sweep->series.hooks->later - sweep->trial, (nanos_t)0);
    if (plan_trial(sweep, pps, err))
        return NULL;
    return spoiled ? series_repeat(&sweep->series, spoiled, sweep, &attempts, err)
                   : series_attempt(&sweep->series, err);
}

static bool fills_the_line(const struct sweep *sweep, double pps)
{
    const struct port_info *port = tester_port(sweep->series.tester, 0);

    return port->has_wire && port->speed_bps > 0 &&
           pps * 8 * (sweep->frame_size + LINE_OVERHEAD) >= 0.99 * (double)port->speed_bps;
}

static bool was_spoiled(void *arg, struct trial_result *trial)
{
    struct sweep *sweep = arg;
    struct finding *finding = &sweep->finding;
    bool held_up = trial->faults.longest_stall > sweep->trial / STALL_SHARE;
    bool was_late = false;
    bool fell_short = false;

    *finding = (struct finding){.pps = finding->pps};
    for (unsigned i = 0; i < trial->stream_count; i++) {
        const struct stream_result *stream = trial->streams[i];
        const struct packet_counts *packets = &stream_main_figures(stream)->packets;
        double achieved = fmax(0, stream->sending.achieved_pps);
        double dropped = (double)(packets->lost - packets->late);

        finding->achieved_pps += achieved;
        finding->delivered_pps += achieved * (1 - dropped / (double)packets->sent);
        finding->lost |= dropped > 0;
        was_late |= stream->sending.longest_error > STALL;
        fell_short |= !doubt_load_was_offered(stream);
    }
    if (finding->pps == 0)
        fell_short = !fills_the_line(sweep, finding->achieved_pps);
    finding->spoiled =
        (held_up && fell_short) || (finding->lost && was_late && finding->pps > 0 && !fell_short);
    return finding->spoiled;
}

static int try_rate(struct sweep *sweep, double pps, struct finding *finding, struct error *err)
{
    struct trial_result *trial = run_trial(sweep, pps, was_spoiled, err);

    if (!trial)
        return -1;
    *finding = sweep->finding;
    trial_result_free(trial);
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
                         !sweep->series.hooks->stopped;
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
    if (sweep->series.hooks->stopped)
        return 0;
    if (top_in_doubt || bottom_in_doubt)
        series_warn(&sweep->series,
                    "the tester kept stalling with frames of %u bytes, so its limit for them is "
                    "inexact; isolate the worker's CPU, or raise the duration",
                    sweep->frame_size);
    else if (*clean == 0)
        series_warn(&sweep->series,
                    "frames of %u bytes were lost at every rate down to %.0f packets a second, so "
                    "the link is at fault, not the load; check the cable and the far end",
                    sweep->frame_size, fmax(lossy, 0));
    json_array_append_new(sweep->limits, tester_limit_to_json(&(struct tester_limit){
                                             sweep->frame_size, *clean > 0 ? *clean : NAN, lossy}));
    return 0;
}

/* A step keeps its figures, but not the series and histograms, which would swamp the file. */
static void keep_step(struct sweep *sweep, double share, const struct trial_result *trial)
{
    json_t *step = json_pack("{si so}", "frame_size", sweep->frame_size, "load_percent",
                             json_rounded(100 * share, 0));

    series_keep(step, trial, RESULT_WITHOUT_SERIES,
                (const char *[]){"tester", "streams", "warnings", NULL});
    json_array_append_new(sweep->steps, step);
}

static int sweep_size(struct sweep *sweep, struct error *err)
{
    struct error refusal;
    double clean;

    /* The settings decide which sizes this protocol allows with these headers. */
    sweep->searching = true;
    if (plan_trial(sweep, 0, &refusal)) {
        series_warn(&sweep->series, "the sweep leaves out %u bytes: %s", sweep->frame_size,
                    refusal.message);
        return 0;
    }

    if (find_limit(sweep, &clean, err))
        return -1;
    sweep->searching = false;
    for (size_t i = 0; i < RTE_DIM(load_shares) && !sweep->series.hooks->stopped; i++) {
        if (load_shares[i] * clean < LEAST_PPS)
            continue;

        struct trial_result *result = run_trial(sweep, load_shares[i] * clean, NULL, err);

        if (!result)
            return -1;
        if (!sweep->series.hooks->stopped)
            keep_step(sweep, load_shares[i], result);
        trial_result_free(result);
    }
    return 0;
}

/* The next of the usual sizes and the first stream's own, or 0 after the last. */
static unsigned next_size(const struct sweep *sweep)
{
    unsigned own = sweep->series.settings->streams[0].frame_sizes[0];
    unsigned next = own > sweep->frame_size ? own : 0;

    for (size_t i = 0; i < RTE_DIM(frame_sizes); i++)
        if (frame_sizes[i] > sweep->frame_size && (next == 0 || frame_sizes[i] < next))
            next = frame_sizes[i];
    return next;
}

struct trial_result *calibrate_sweep(struct tester *tester, const struct settings *settings,
                                     struct progress_hooks *hooks, struct error *err)
{
    struct sweep sweep = {
        .series = {tester, settings, hooks, .most_attempts = ATTEMPTS},
        .trial = settings_given(settings, "duration") ? settings->duration : DEFAULT_TRIAL,
        .search_tmax = SEARCH_TMAX + 2 * RTE_MAX(settings->reference_delay, (nanos_t)0),
    };

    hooks->later = sweep.trial * (nanos_t)(RTE_DIM(frame_sizes) * (RTE_DIM(load_shares) + 1));

    struct trial_result *result = sweep.series.result = measure(tester, settings, hooks, err);
    if (!result)
        return NULL;
    json_object_set_new(result->description, "tester_limits", sweep.limits = json_array());
    json_object_set_new(result->description, "sweep", sweep.steps = json_array());
    sweep.series.trial.streams = calloc(SETTINGS_MAX_STREAMS, sizeof(struct stream_settings));

    int status = sweep.series.trial.streams ? 0 : error_no_memory(err);
    while (status == 0 && !hooks->stopped && (sweep.frame_size = next_size(&sweep)))
        status = sweep_size(&sweep, err);
    free(sweep.series.trial.streams);
    hooks->step = NULL;
    result->complete &= !hooks->stopped;
    if (status == 0)
        return result;
    trial_result_free(result);
    return NULL;
}

/* RFC 2544 26.1: the highest rate that loses nothing. A trial without loss proves its rate whatever
 * the tester did, but a loss may be the tester's, so the search keeps two upper bounds. */
#include "procedure/rfc2544/rfc2544_size.h"
#include "result/json.h"
#include "result/verdict/check.h"

/* The throughput is near the rate that an overloaded device forwards, so the first tries are this
 * far on either side of it. */
#define GUESS_MARGIN 0.03
#define GUESSES 2

/* The device is the limit if it surely lost frames within this factor of the throughput. */
#define NEAR 1.1
#define MOST_PROBES 3

/* A slower trial would hold too few frames to pass by anything but luck. */
#define LEAST_FRAMES 10

struct throughput_search {
    struct rfc2544_size *size;
    double clean; /* the highest rate without loss, or 0 */
    double high;  /* the least rate above it that did not pass, for whatever reason */
    enum cause high_doubt;
    double forwarded; /* by the device in the latest trial that lost frames */

    unsigned guesses;
    unsigned probes;
    bool bracketed;
    json_t *trials;
    struct rfc2544_trial trial;
    struct rfc2544_trial best;
};

unsigned throughput_trials(const struct series_settings *choices)
{
    return 3 + (unsigned)fmax(0, ceil(log2(2 * GUESS_MARGIN / choices->resolution)));
}

static void learn(struct throughput_search *search)
{
    struct rfc2544_size *size = search->size;
    struct rfc2544_trial *trial = &search->trial;
    enum cause doubt = rfc2544_trial_doubt(trial, ASK_ANY_LOSS);
    double rate = trial->offered ? trial->pps : fmin(trial->pps, trial->offered_pps);

    size->any_came |= trial->lost < trial->sent;
    if (trial->lost > 0)
        search->forwarded = rate * (1 - trial->lost / trial->sent);

    if (trial->lost == 0 && rate > search->clean) {
        search->clean = rate;
        rfc2544_trial_free(&search->best);
        search->best = *trial;
        trial->result = NULL;
    }
    /* A rate that the tester fell short of is out of its reach, and so is what lies between. */
    if ((trial->lost > 0 || doubt) && rate <= search->high) {
        search->high = fmax(rate, search->clean);
        search->high_doubt = doubt;
    } else if (search->clean > search->high) {
        search->high = fmin(size->lossy, size->max_pps);
        search->high_doubt = CAUSE_NONE;
    }
}

static double near_of(const struct throughput_search *search)
{
    return search->clean * fmax(NEAR, 1 + search->size->series->settings->series.resolution);
}

static double next_rate_down(struct throughput_search *search)
{
    const struct rfc2544_size *size = search->size;
    double least = (double)LEAST_FRAMES * size->series->settings->stream_count * SECOND /
                   (double)size->trial_duration;
    double rate = search->high / (search->forwarded > 0 ? 2 : 10);

    if (search->forwarded > 0 && search->guesses++ < GUESSES)
        rate = fmin(search->forwarded, search->high) * (1 - GUESS_MARGIN);
    return search->high > least ? fmax(rate, least) : NAN;
}

/* NAN ends the search. */
static double next_rate(struct throughput_search *search)
{
    const struct rfc2544_size *size = search->size;
    double clean = search->clean, bracket = clean * (1 + 2 * GUESS_MARGIN);

    if (clean == 0)
        return next_rate_down(search);
    if (search->high > clean * (1 + size->series->settings->series.resolution)) {
        bool first = !search->bracketed;

        search->bracketed = true;
        return first ? fmin(bracket, (clean + search->high) / 2) : (clean + search->high) / 2;
    }

    /* The losses just above may be the tester's. More of them, a little higher, would not be. */
    if (clean < size->max_pps && size->lossy > near_of(search) && search->trial.offered &&
        search->trial.pps != fmin(near_of(search), size->max_pps) && search->probes++ < MOST_PROBES)
        return fmin(near_of(search), size->max_pps);
    return NAN;
}

static const char *blame(enum cause doubt)
{
    return !doubt || doubt == CAUSE_SENDER_STALLED ? "its sender stalled"
           : doubt == CAUSE_TESTER_DROPS           ? "it dropped frames itself"
                                                   : "it could not offer more";
}

static void warn(const struct throughput_search *search)
{
    const struct rfc2544_size *size = search->size;

    if (size->sustained < size->throughput * (1 - size->series->settings->series.resolution))
        series_warn(size->series,
                    "%u bytes: at the throughput of %s frames queued, and were delivered at only "
                    "%s; lengthen trial_duration",
                    size->frame_size, unit_text(size->throughput, UNIT_PPS).text,
                    unit_text(size->sustained, UNIT_PPS).text);
    if (size->tester_limits)
        series_warn(size->series,
                    "%u bytes: the tester was the limit, not the device, as %s; the throughput "
                    "is at least %s",
                    size->frame_size, blame(search->high_doubt),
                    unit_text(search->clean, UNIT_PPS).text);
    else if (search->high_doubt && search->clean > 0)
        series_warn(size->series,
                    "%u bytes: the throughput may be anywhere up to %s, as the tester spoiled "
                    "the trials between: %s",
                    size->frame_size, unit_text(size->lossy, UNIT_PPS).text,
                    blame(search->high_doubt));
}

static double floor_of(const struct rfc2544_size *size, struct error *err)
{
    const struct settings *settings = size->series->settings;
    double floor = 0;

    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings stream = rfc2544_stream(size, i);
        double pps = 0;

        if (!isnan(stream.service.min_throughput.value) &&
            series_pps(size->series, &stream, "min-throughput", stream.service.min_throughput, &pps,
                       err) < 0)
            return NAN;
        floor = fmax(floor, pps);
    }
    return floor;
}

/* A trial without loss shows only that the device can take its rate for so long. */
static void doubt_lasting(const struct rfc2544_size *size, struct check *check)
{
    /* A queue that grew explains why a longer trial lost frames at that rate. */
    if (size->lossy * (1 - size->series->settings->series.resolution) <= size->sustained &&
        size->lossy <= size->throughput)
        check_widen(check, size->throughput, 0, CAUSE_ERROR_BAR, "another trial lost frames at %s",
                    unit_text(size->lossy, UNIT_PPS).text);
    else
        check_widen(check, size->throughput - size->sustained, 0, CAUSE_ERROR_BAR,
                    "the frames queued, and were delivered at only %s; lengthen trial_duration",
                    unit_text(size->sustained, UNIT_PPS).text);
}

void rfc2544_judge_throughput(struct rfc2544_size *size)
{
    enum cause cause = size->doubt ? size->doubt : CAUSE_SENDER_STALLED;
    struct check check = {"throughput", .unit = UNIT_PPS, .at_least = true, .limit = size->floor,
                          .value = size->throughput};
    /* The device lost frames at `lossy` itself, so its throughput is below that. */
    double above = size->lossy * (1 - 1e-9) - size->throughput;

    if (isnan(size->throughput))
        return;
    /* A trial after the search may have lost frames at a lower rate. */
    json_object_set_new(json_at(size->entry, "throughput"), "lossy_pps",
                        json_rounded(size->lossy, 3));
    if (size->floor > 0) {
        doubt_lasting(size, &check);
        if (above < 0)
            check.above = above;
        else if (size->tester_limits || size->doubt)
            check_widen(&check, 0, above, cause, "the tester was the limit, as %s", blame(cause));
        else if (isinf(above))
            check_widen(&check, 0, above, CAUSE_LOAD_NOT_OFFERED, "no higher rate was tried");
        else
            check_widen(&check, 0, above, CAUSE_ERROR_BAR, "the search ended short of the limit");
        check_conclude(&check, &size->verdict);
    } else if (!size->any_came) {
        verdict_note(&size->verdict, OUTCOME_INCONCLUSIVE, CAUSE_EMPTY_SAMPLE,
                     "no frame arrived at any rate; check the path, the addresses and the MTU");
    } else if (size->tester_limits) {
        verdict_note(&size->verdict, OUTCOME_INCONCLUSIVE, cause,
                     "the tester was the limit, not the device, as %s", blame(cause));
    }
}

static void conclude(struct throughput_search *search, double floor)
{
    struct rfc2544_size *size = search->size;
    double clean = search->clean;
    bool at_max = clean >= size->max_pps;

    size->throughput = clean;
    size->sustained = search->best.result ? clean / fmax(1, search->best.stretch) : 0;
    size->floor = floor;
    size->doubt = search->high_doubt;
    size->tester_limits =
        !at_max && (clean > 0 ? size->lossy > near_of(search) : search->high_doubt != CAUSE_NONE);
    json_object_set_new(size->entry, "throughput_pps", json_rounded(clean, 3));
    json_object_set_new(size->entry, "throughput",
                        json_pack("{so so so so ss sO}", "delivered_pps",
                                  json_rounded(size->sustained, 3), "bps",
                                  json_rounded(8 * clean * size->frame_size, 0), "percent_of_line",
                                  json_rounded(100 * clean / size->line_pps, 6), "lossy_pps",
                                  json_rounded(size->lossy, 3), "limited_by",
                                  at_max                ? "max_rate"
                                  : size->tester_limits ? "tester"
                                                        : "device",
                                  "trials", search->trials));
    series_announce(size->series, "%u bytes, throughput", size->frame_size);
    rfc2544_trial_keep(size, search->best.result ? &search->best : &search->trial);
    warn(search);
}

int rfc2544_throughput(struct rfc2544_size *size, struct error *err)
{
    struct trial_series *series = size->series;
    struct throughput_search search = {size, .high = size->max_pps, .trials = json_array()};
    nanos_t each = series_trial_time(series, size->trial_duration);
    nanos_t after = series->hooks->later;
    double floor = floor_of(size, err);
    double rate = size->max_pps;
    int status = isnan(floor) ? -1 : 1;

    while (status > 0 && !isnan(rate)) {
        nanos_t to_go = (nanos_t)throughput_trials(&series->settings->series) - 1 -
                        (nanos_t)json_array_size(search.trials);

        /* A limit inside the error bar is settled by a trial at the limit. */
        if (floor > search.clean && floor < search.high && search.clean > 0)
            rate = floor;
        series->hooks->later = after + each * RTE_MAX(to_go, (nanos_t)0);
        series_announce(series, "%u bytes, throughput at %s", size->frame_size,
                        unit_text(rate, UNIT_PPS).text);
        status =
            rfc2544_trial_run(size, ASK_ANY_LOSS, rate, size->trial_duration, &search.trial, err);
        if (status <= 0)
            break;
        json_array_append_new(search.trials, rfc2544_trial_json(&search.trial, ASK_ANY_LOSS));
        learn(&search);
        rate = next_rate(&search);
    }
    if (status > 0)
        conclude(&search, floor);
    rfc2544_trial_free(&search.trial);
    rfc2544_trial_free(&search.best);
    json_decref(search.trials);
    return status < 0 ? -1 : 0;
}

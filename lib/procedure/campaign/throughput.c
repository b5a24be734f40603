/* RFC 2544 26.1: the highest rate that loses nothing. A trial without loss proves its rate whatever
 * the tester did, but a loss may be the tester's, so the search keeps two upper bounds. */
#include "procedure/campaign/bench.h"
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

struct search {
    struct bench *bench;
    double clean; /* the highest rate without loss, or 0 */
    double high;  /* the least rate above it that did not pass, for whatever reason */
    const char *high_doubt;
    double forwarded; /* by the device in the latest trial that lost frames */
    bool any_came;
    unsigned guesses;
    unsigned probes;
    bool bracketed;
    json_t *trials;
    struct load load;
    struct load best;
};

unsigned throughput_trials(const struct campaign_settings *choices)
{
    return 3 + (unsigned)fmax(0, ceil(log2(2 * GUESS_MARGIN / choices->resolution)));
}

static void learn(struct search *search)
{
    struct bench *bench = search->bench;
    struct load *load = &search->load;
    const char *doubt = load_doubt(load, ASK_ANY_LOSS);
    double rate = load->offered ? load->pps : fmin(load->pps, load->offered_pps);

    search->any_came |= load->lost < load->sent;
    if (load->lost > 0)
        search->forwarded = rate * (1 - load->lost / load->sent);
    if (load_device_loss(load) > 0)
        bench->lossy = fmin(bench->lossy, load->pps);
    if (load->lost == 0 && rate > search->clean) {
        search->clean = rate;
        load_free(&search->best);
        search->best = *load;
        json_incref(load->trial);
    }
    /* A rate that the tester fell short of is out of its reach, and so is what lies between. */
    if ((load->lost > 0 || doubt) && rate <= search->high) {
        search->high = fmax(rate, search->clean);
        search->high_doubt = doubt;
    } else if (search->clean > search->high) {
        search->high = fmin(bench->lossy, bench->max_pps);
        search->high_doubt = NULL;
    }
}

static double near_of(const struct search *search)
{
    return search->clean * fmax(NEAR, 1 + search->bench->campaign->settings->campaign.resolution);
}

static double next_rate_down(struct search *search)
{
    const struct bench *bench = search->bench;
    double least = (double)LEAST_FRAMES * bench->campaign->settings->stream_count * SECOND /
                   (double)bench->trial_duration;
    double rate = search->high / (search->forwarded > 0 ? 2 : 10);

    if (search->forwarded > 0 && search->guesses++ < GUESSES)
        rate = fmin(search->forwarded, search->high) * (1 - GUESS_MARGIN);
    return search->high > least ? fmax(rate, least) : NAN;
}

/* NAN ends the search. */
static double next_rate(struct search *search)
{
    const struct bench *bench = search->bench;
    double clean = search->clean, bracket = clean * (1 + 2 * GUESS_MARGIN);

    if (clean == 0)
        return next_rate_down(search);
    if (search->high > clean * (1 + bench->campaign->settings->campaign.resolution)) {
        bool first = !search->bracketed;

        search->bracketed = true;
        return first ? fmin(bracket, (clean + search->high) / 2) : (clean + search->high) / 2;
    }

    /* The losses just above may be the tester's. More of them, a little higher, would not be. */
    if (clean < bench->max_pps && bench->lossy > near_of(search) && search->load.offered &&
        search->load.pps != fmin(near_of(search), bench->max_pps) && search->probes++ < MOST_PROBES)
        return fmin(near_of(search), bench->max_pps);
    return NAN;
}

static const char *blame(const char *doubt)
{
    return !doubt || strcmp(doubt, "sender_stalled") == 0 ? "its sender stalled"
           : strcmp(doubt, "tester_drops") == 0           ? "it dropped frames itself"
                                                          : "it could not offer more";
}

static void warn(const struct search *search)
{
    const struct bench *bench = search->bench;

    if (bench->tester_limits)
        campaign_remark(bench->campaign, "warnings",
                        "%u bytes: the tester was the limit, not the device, as %s; the throughput "
                        "is at least %s",
                        bench->frame_size, blame(search->high_doubt),
                        unit_text(search->clean, UNIT_PPS).text);
    else if (search->high_doubt && search->clean > 0)
        campaign_remark(bench->campaign, "warnings",
                        "%u bytes: the throughput may be anywhere up to %s, as the tester spoiled "
                        "the trials between: %s",
                        bench->frame_size, unit_text(bench->lossy, UNIT_PPS).text,
                        blame(search->high_doubt));
}

static double floor_of(const struct bench *bench, struct error *err)
{
    const struct settings *settings = bench->campaign->settings;
    double floor = 0;

    for (unsigned i = 0; i < settings->stream_count; i++) {
        struct stream_settings stream = bench_stream(bench, i);
        double pps = 0;

        if (!isnan(stream.service.min_throughput.value) &&
            campaign_pps(bench->campaign, &stream, "min-throughput", stream.service.min_throughput,
                         &pps, err) < 0)
            return NAN;
        floor = fmax(floor, pps);
    }
    return floor;
}

static void judge(const struct search *search, double floor)
{
    const struct bench *bench = search->bench;
    const char *cause = search->high_doubt ? search->high_doubt : "sender_stalled";
    struct check check = {"throughput", .unit = UNIT_PPS, .at_least = true, .limit = floor,
                          .value = search->clean};

    if (floor > 0) {
        /* The device lost frames at `lossy` itself, so its throughput is below that. */
        double above = bench->lossy * (1 - 1e-9) - search->clean;

        if (bench->tester_limits || search->high_doubt)
            check_widen(&check, 0, above, cause, "the tester was the limit, as %s", blame(cause));
        else if (isinf(above))
            check_widen(&check, 0, above, "load_not_offered", "no higher rate was tried");
        else
            check_widen(&check, 0, above, "error_bar", "the search ended short of the limit");
        check_conclude(&check, bench->entry);
    } else if (!search->any_came) {
        verdict_note(bench->entry, OUTCOME_INCONCLUSIVE, "empty_sample",
                     "no frame arrived at any rate; check the path, the addresses and the MTU");
    } else if (bench->tester_limits) {
        verdict_note(bench->entry, OUTCOME_INCONCLUSIVE, cause,
                     "the tester was the limit, not the device, as %s", blame(cause));
    }
}

static void conclude(struct search *search, double floor)
{
    struct bench *bench = search->bench;
    double clean = search->clean;
    bool at_max = clean >= bench->max_pps;

    bench->throughput = clean;
    bench->tester_limits =
        !at_max && (clean > 0 ? bench->lossy > near_of(search) : search->high_doubt != NULL);
    json_object_set_new(bench->entry, "throughput_pps", json_rounded(clean, 3));
    json_object_set_new(bench->entry, "throughput",
                        json_pack("{so so so ss sO}", "bps",
                                  json_rounded(8 * clean * bench->frame_size, 0), "percent_of_line",
                                  json_rounded(100 * clean / bench->line_pps, 6), "lossy_pps",
                                  json_rounded(bench->lossy, 3), "limited_by",
                                  at_max                 ? "max_rate"
                                  : bench->tester_limits ? "tester"
                                                         : "device",
                                  "trials", search->trials));
    campaign_announce(bench->campaign, "%u bytes, throughput", bench->frame_size);
    load_keep(bench, search->best.trial ? &search->best : &search->load);
    warn(search);
    judge(search, floor);
}

int bench_throughput(struct bench *bench, struct error *err)
{
    struct campaign *campaign = bench->campaign;
    struct search search = {bench, .high = bench->max_pps, .trials = json_array()};
    nanos_t each = campaign_trial_time(campaign, bench->trial_duration);
    nanos_t after = campaign->watcher->later;
    double floor = floor_of(bench, err);
    double rate = bench->max_pps;
    int status = isnan(floor) ? -1 : 1;

    while (status > 0 && !isnan(rate)) {
        nanos_t to_go = (nanos_t)throughput_trials(&campaign->settings->campaign) - 1 -
                        (nanos_t)json_array_size(search.trials);

        /* A limit inside the error bar is settled by a trial at the limit. */
        if (floor > search.clean && floor < search.high && search.clean > 0)
            rate = floor;
        campaign->watcher->later = after + each * RTE_MAX(to_go, (nanos_t)0);
        campaign_announce(campaign, "%u bytes, throughput at %s", bench->frame_size,
                          unit_text(rate, UNIT_PPS).text);
        status = load_run(bench, ASK_ANY_LOSS, rate, bench->trial_duration, &search.load, err);
        if (status <= 0)
            break;
        json_array_append_new(search.trials, load_json(&search.load, ASK_ANY_LOSS));
        learn(&search);
        rate = next_rate(&search);
    }
    if (status > 0)
        conclude(&search, floor);
    load_free(&search.load);
    load_free(&search.best);
    json_decref(search.trials);
    return status < 0 ? -1 : 0;
}

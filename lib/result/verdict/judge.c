#include "result/verdict/judge.h"

#include <math.h>
#include <string.h>

#include "result/confidence.h"
#include "result/range/range.h"
#include "result/result.h"
#include "result/verdict/availability.h"
#include "result/verdict/validity.h"

#define SIGNIFICANCE 0.05

/* A direction that is held to its stream's limits. */
struct judged_direction {
    struct stream_direction of;
    struct verdict *verdict;
    const struct stream_result *short_neighbour;
};

static void conclude(const struct judged_direction *judged, struct check *check)
{
    /* What fails under a lighter load has failed, but what passes has not been put to the test. */
    if (judged->short_neighbour)
        check_widen(check, check->at_least ? INFINITY : 0, check->at_least ? 0 : INFINITY,
                    CAUSE_LOAD_NOT_OFFERED, "the load of stream %s beside it was not offered",
                    judged->short_neighbour->name);
    if (doubt_load_counts(judged->of.result, judged->of.stream))
        doubt_load(check, judged->of.stream);
    check_conclude(check, judged->verdict);
}

/* With a confidence level, the range takes in the path's own figure, of which this is one sample.
 */
static void doubt_sampling(struct stream_direction of, struct check *check,
                           struct confidence_range path)
{
    bool boundless = check->unit == UNIT_NS ? strcmp(check->statistic, "max") == 0 ||
                                                  strcmp(check->statistic, "min") == 0
                                            : check->limit == 0;

    check_widen(
        check, fmax(0, check_low(check) - path.low), fmax(0, path.high - check_high(check)),
        CAUSE_SAMPLING_ERROR, "at %g%% confidence the path's own figure lies from %s to %s; %s",
        100 * of.stream->sla.confidence,
        isinf(path.low) ? "anything" : unit_text(path.low, check->unit).text,
        isinf(path.high) ? "anything" : unit_text(path.high, check->unit).text,
        boundless ? "no sample can prove such a limit, so set another, or leave out confidence"
                  : "a longer run narrows that");
}

static bool has_sample(struct check *check, double packets, const char *what)
{
    if (!(packets > 0))
        check_void(check, CAUSE_EMPTY_SAMPLE, "the sample is empty, as no packet was %s", what);
    else if (packets < VERDICT_LEAST_PACKETS)
        check_void(check, CAUSE_TOO_FEW_PACKETS, "too few packets were %s: %.0f", what, packets);
    return packets >= VERDICT_LEAST_PACKETS;
}

/* A percentile is its own figure once one packet can lie beyond it. */
static double packets_to_support(double percent)
{
    return percent < 100 ? ceil(100 / (100 - percent) - 1e-6) : 1;
}

/* The path's percentile is then anywhere above the highest that the sample does support. */
static void doubt_percentile(struct stream_direction of, struct check *check)
{
    const struct statistics_wanted *wanted = &of.stream->config.wanted;
    const struct figures *figures = stream_figures(of.stream, of.direction);
    double timed = (double)figures->packets.timed;
    double needed = packets_to_support(sla_percentile(check->statistic));
    double supported = stream_delay(of.stream, of.direction, "median");

    if (timed >= needed)
        return;
    for (unsigned i = 0; i < wanted->percentile_count; i++)
        if (wanted->percentiles[i] < 100 && timed >= packets_to_support(wanted->percentiles[i]))
            supported = fmax(supported, (double)figures->percentiles[i].delay);
    check_widen(check, fmax(0, stream_delay(of.stream, of.direction, check->statistic) - supported),
                INFINITY, CAUSE_TOO_FEW_PACKETS,
                "too few packets were timed for this percentile: %.0f of %.0f", timed, needed);
}

static void judge_time(const struct judged_direction *judged, const char *metric,
                       const char *statistic, nanos_t limit)
{
    struct stream_direction of = judged->of;
    struct check check = {metric, statistic, result_direction_key(of.direction), UNIT_NS,
                          .limit = (double)limit};

    bool enough = has_sample(&check, (double)stream_figures(of.stream, of.direction)->packets.timed,
                             "received and timed");
    range_of_time(of, &check);
    if (enough)
        doubt_percentile(of, &check);
    if (enough && !isnan(of.stream->sla.confidence)) {
        struct confidence_range path = confidence_of_delay(of.stream, of.direction, statistic);
        double value = stream_delay(of.stream, of.direction, statistic);

        doubt_sampling(of, &check,
                       (struct confidence_range){check_low(&check) - fmax(0, value - path.low),
                                                 check_high(&check) + fmax(0, path.high - value)});
    }
    conclude(judged, &check);

    judged->verdict->judged_times = true;
    if (stream_error(of.stream, of.direction) == NANOS_UNDEFINED)
        judged->verdict->uncalibrated = true;
    else if (of.stream->calibration.conditions_differ)
        verdict_note(judged->verdict, OUTCOME_PASS, CAUSE_NONE,
                     "the calibration was taken under other conditions");
}

/* The chance of that many losses or more, where fewer than one is expected. */
static double chance_of(double lost, double expected)
{
    double term = exp(-expected), fewer = 0;

    for (int k = 0; k < lost && k < 20; k++) {
        fewer += term;
        term *= expected / (k + 1);
    }
    return 1 - fewer;
}

static void judge_loss(const struct judged_direction *judged, double limit)
{
    struct stream_direction of = judged->of;
    struct check check = {"loss", NULL, result_direction_key(of.direction), UNIT_PERCENT,
                          .limit = 100 * limit};
    struct loss_evidence evidence = loss_evidence_of(of);
    double sent = evidence.sent + evidence.unattributed;
    /* The path did lose these, but a sender that kept to its schedule might not have made it. */
    double in_bursts = fmin(loss_at_least(&evidence), doubt_sent_late(of.stream));

    range_of_loss(of, &check);
    if (has_sample(&check, sent, evidence.undecided > 0 ? "awaited for Tmax" : "sent")) {
        check_widen(&check, 100 * in_bursts / sent, 0, CAUSE_SENDER_STALLED,
                    "the sender stalled, and sent %.0f packets late and in bursts",
                    doubt_sent_late(of.stream));
        if (limit > 0 && sent * limit < 1 - 1e-9)
            check_widen(&check,
                        chance_of(loss_at_least(&evidence) - in_bursts, sent * limit) < SIGNIFICANCE
                            ? 0
                            : INFINITY,
                        100 / sent, CAUSE_TOO_FEW_PACKETS,
                        "too few packets were sent for this limit: %.0f of %.0f", sent,
                        ceil(1 / limit - 1e-6));
        if (!isnan(of.stream->sla.confidence)) {
            double all = sent + evidence.undecided;

            doubt_sampling(
                of, &check,
                (struct confidence_range){
                    confidence_of_loss(of.stream, of.direction, loss_at_least(&evidence), all).low,
                    confidence_of_loss(
                        of.stream, of.direction,
                        all - evidence.sent + evidence.lost + evidence.unsure_received, all)
                        .high});
        }
    }
    conclude(judged, &check);
}

/* A request that is surely lost on the round trip was lost on one of its two ways. If neither way
 * loses more than a share p, those are at most 2p of the requests, or 3p where each may be answered
 * twice. */
static void judge_both_ways(const struct trial_result *result, struct stream_result *stream)
{
    struct loss_evidence evidence =
        loss_evidence_of((struct stream_direction){result, stream, DIRECTION_ROUND_TRIP});
    double each_way_in_time = (double)(stream_main_figures(stream)->packets.late +
                                       meter_unseen(stream->meter, DIRECTION_ROUND_TRIP)->cut_off);
    double lost = evidence.lost - evidence.tester - unsure_rows(stream) - each_way_in_time -
                  doubt_sent_late(stream);
    double sent = evidence.sent + evidence.undecided;
    double allowed =
        (meter_reflector(stream->meter).saw_copies ? 3 : 2) * stream->sla.max_loss * sent;

    if (!isnan(stream->sla.confidence) && lost > 0)
        lost = confidence_of_loss(stream, DIRECTION_ROUND_TRIP, lost, sent).low / 100 * sent;
    if (stream->verdict.outcome == OUTCOME_FAIL || !(lost > allowed + 1e-9) ||
        sent < VERDICT_LEAST_PACKETS ||
        (allowed > 0 && allowed < 1 && chance_of(lost, allowed) >= SIGNIFICANCE) ||
        (doubt_load_counts(result, stream) && !doubt_load_was_offered(stream)))
        return;
    verdict_note(
        &stream->verdict, OUTCOME_FAIL, CAUSE_NONE,
        "the round trip lost at least %s, so one direction or both lost more than the limit of %s",
        unit_text(100 * lost / sent, UNIT_PERCENT).text,
        unit_text(100 * stream->sla.max_loss, UNIT_PERCENT).text);
}

static void judge_availability(const struct judged_direction *judged, double limit)
{
    struct stream_direction of = judged->of;
    const struct availability *found = of.stream->availability[of.direction];
    struct check check = {
        "availability", NULL,        result_direction_key(of.direction),   UNIT_PERCENT,
        true,           100 * limit, .value = found ? found->percent : NAN};

    if (!found) {
        check_void(&check, CAUSE_EMPTY_SAMPLE,
                   "there are no intervals that make up seconds; it needs packets with send times, "
                   "and --interval 1s");
    } else if (found->seconds < AVAILABILITY_WINDOW) {
        check_void(&check, CAUSE_TOO_FEW_PACKETS,
                   "the run is shorter than an outage, which takes %ds", AVAILABILITY_WINDOW);
    } else {
        struct loss_evidence evidence = loss_evidence_of(of);
        struct doubt all = doubt_all_losses(of.result, of.stream);

        check_widen(&check, check.value - found->percent_at_least,
                    found->percent_at_most - check.value, CAUSE_SECONDS_UNKNOWN,
                    "some seconds held no packet, lost them in an unknown direction, or came too "
                    "near the end to tell");
        if (all.cause)
            check_widen(&check, 0, 100 - found->percent_at_most, all.cause, "%s", all.text);
        else if (evidence.tester > 0)
            check_widen(&check, 0,
                        availability_excusing(of, evidence.tester) - found->percent_at_most,
                        CAUSE_TESTER_DROPS, "the tester itself dropped %.0f packets",
                        doubt_tester_drops(of.result));
    }
    conclude(judged, &check);
}

static void judge_direction(const struct trial_result *result, struct stream_result *stream,
                            enum direction direction)
{
    const struct sla_limits *limits = &stream->sla;
    struct judged_direction judged = {
        {result, stream, direction}, &stream->verdict, doubt_short_neighbour(result, stream)};

    if (!stream_figures(stream, direction)) {
        verdict_note(&stream->verdict, OUTCOME_INCONCLUSIVE, CAUSE_EMPTY_SAMPLE,
                     "the limits are set on %s, which this stream does not have",
                     result_direction_key(direction));
        return;
    }
    stream->judged[direction] = true;
    stream->availability[direction] = availability_of(judged.of);
    if (limits->max_delay != NANOS_UNDEFINED)
        judge_time(&judged, "delay", limits->delay_statistic, limits->max_delay);
    if (limits->max_pdv != NANOS_UNDEFINED)
        judge_time(&judged, "pdv", limits->pdv_statistic, limits->max_pdv);
    if (!isnan(limits->max_loss))
        judge_loss(&judged, limits->max_loss);
    if (!isnan(limits->min_availability))
        judge_availability(&judged, limits->min_availability);
}

unsigned judged_directions(enum sla_direction asked, enum meter_kind kind,
                           enum direction *directions)
{
    unsigned count = 0;

    if (asked == SLA_AUTO || asked == SLA_ROUND_TRIP)
        directions[count++] =
            asked == SLA_AUTO ? result_main_direction(kind) : DIRECTION_ROUND_TRIP;
    if (asked == SLA_ONE_WAY || asked == SLA_BOTH)
        directions[count++] = DIRECTION_ONE_WAY;
    if (asked == SLA_REVERSE || asked == SLA_BOTH)
        directions[count++] = DIRECTION_REVERSE;
    return count;
}

static void judge_stream(const struct trial_result *result, struct stream_result *stream)
{
    enum direction directions[DIRECTION_COUNT];
    unsigned count = judged_directions(stream->sla.direction, stream->config.kind, directions);

    for (unsigned i = 0; i < count; i++)
        judge_direction(result, stream, directions[i]);
    if (count > 1 && stream->config.kind == METER_REFLECTED)
        judge_both_ways(result, stream);
    if (!result->complete)
        verdict_note(&stream->verdict, OUTCOME_INCONCLUSIVE, CAUSE_INCOMPLETE,
                     "the run was interrupted, so the rest of it is unknown");
}

void judge_trial(struct trial_result *result)
{
    for (unsigned i = 0; i < result->stream_count; i++) {
        struct stream_result *stream = result->streams[i];
        size_t part = 0, parts = 0;

        if (!sla_has_limits(&stream->sla))
            continue;
        for (unsigned k = 0; stream->has_own_times && k < result->stream_count; k++) {
            parts += strcmp(result->streams[k]->name, stream->name) == 0;
            part = k == i ? parts : part;
        }
        judge_stream(result, stream);
        verdict_merge(&result->verdict, &stream->verdict,
                      stream_label_of(stream->name, part, parts).text);
    }
}

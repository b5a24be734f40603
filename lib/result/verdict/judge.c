#include "result/verdict/judge.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "result/result.h"
#include "result/verdict/availability.h"
#include "result/verdict/validity.h"

#define SIGNIFICANCE 0.05

/* One direction of one stream. */
struct judged_direction {
    const struct trial_result *result;
    struct stream_result *stream;
    enum direction direction;
    const struct figures *figures;
    const struct stream_result *short_neighbour;
};

static void conclude(const struct judged_direction *subject, struct check *check)
{
    /* What fails under a lighter load has failed, but what passes has not been put to the test. */
    if (subject->short_neighbour)
        check_widen(check, check->at_least ? INFINITY : 0, check->at_least ? 0 : INFINITY,
                    CAUSE_LOAD_NOT_OFFERED, "the load of stream %s beside it was not offered",
                    subject->short_neighbour->name);
    /* A stop may cut a sender's catching up short, which lowers the rate of a brief run. */
    if (subject->result->complete || known_or_zero(subject->stream->sending.not_sent) > 0)
        doubt_load(check, subject->stream);
    check_conclude(check, &subject->stream->verdict);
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

/* The truth is then anywhere above the highest percentile that the sample does support. */
static void doubt_percentile(const struct judged_direction *subject, struct check *check)
{
    const struct statistics_wanted *wanted = &subject->stream->config.wanted;
    double timed = (double)subject->figures->packets.timed;
    double needed = packets_to_support(sla_percentile(check->statistic));
    double supported = stream_delay(subject->stream, subject->direction, "median");

    if (timed >= needed)
        return;
    for (unsigned i = 0; i < wanted->percentile_count; i++)
        if (wanted->percentiles[i] < 100 && timed >= packets_to_support(wanted->percentiles[i]))
            supported = fmax(supported, (double)subject->figures->percentiles[i].delay);
    check_widen(
        check,
        fmax(0, stream_delay(subject->stream, subject->direction, check->statistic) - supported),
        INFINITY, CAUSE_TOO_FEW_PACKETS,
        "too few packets were timed for this percentile: %.0f of %.0f", timed, needed);
}

/* Returns the error of one delay. */
static double doubt_clocks(const struct judged_direction *subject, struct check *check)
{
    const struct stream_result *stream = subject->stream;
    nanos_t e = stream_error(stream, subject->direction);
    bool two_clocks = stream->two_clocks && subject->direction != DIRECTION_ROUND_TRIP;
    /* A calibration leaves 2.5% of the delays more than e too low, so there it takes a median. */
    double least =
        stream_delay(stream, subject->direction, e == NANOS_UNDEFINED ? "min" : "median");

    if (two_clocks) {
        if (subject->result->clock_uncertainty == NANOS_UNDEFINED)
            check_void(check, CAUSE_CLOCKS,
                       "the clocks of the two ends are not synchronized; synchronize them, or set "
                       "the limit on the round trip");
        e = e == NANOS_UNDEFINED ? subject->result->clock_uncertainty : e;
        least = fmin(stream_delay(stream, DIRECTION_ONE_WAY, "min"),
                     stream_delay(stream, DIRECTION_REVERSE, "min"));
    }
    e = e == NANOS_UNDEFINED ? 0 : e;
    if (known_or_zero(subject->result->faults.clock_faults) > 0)
        check_void(check, CAUSE_CLOCKS, "a NIC's clock stepped or stopped during the run");
    if (least + (double)e < 0)
        check_void(check, CAUSE_CLOCKS,
                   "a delay of %s shows that a clock or the calibration is off",
                   unit_text(least, UNIT_NS).text);
    return (double)e;
}

static void note_calibration(const struct judged_direction *subject)
{
    struct verdict *verdict = &subject->stream->verdict;

    verdict->judged_times = true;
    if (stream_error(subject->stream, subject->direction) == NANOS_UNDEFINED)
        verdict->uncalibrated = true;
    else if (subject->stream->calibration.conditions_differ)
        verdict_note(verdict, OUTCOME_PASS, CAUSE_NONE,
                     "the calibration was taken under other conditions");
}

static void judge_time(const struct judged_direction *subject, const char *metric,
                       const char *statistic, nanos_t limit)
{

    bool variation = strcmp(metric, "pdv") == 0;
    struct check check = {
        metric,
        statistic,
        result_direction_key(subject->direction),
        UNIT_NS,
        .limit = (double)limit,
        .value = stream_delay(subject->stream, subject->direction, statistic) -
                 (variation ? stream_delay(subject->stream, subject->direction, "min") : 0)};

    if (has_sample(&check, (double)subject->figures->packets.timed, "received and timed")) {
        /* A variation is the difference of two delays, and each may be off by e. */
        double e = doubt_clocks(subject, &check) * (variation ? 2 : 1);
        double bin = (double)subject->figures->delay.resolution;

        check_widen(&check, e, e, CAUSE_ERROR_BAR, "the limit lies within the error of ±%s",
                    unit_text(e, UNIT_NS).text);
        if (bin > 1 && (*statistic == 'p' || strcmp(statistic, "median") == 0))
            check_widen(&check, bin, 0, CAUSE_ERROR_BAR, "the figure is the top of a bin of %s",
                        unit_text(bin, UNIT_NS).text);
        doubt_percentile(subject, &check);
        doubt_stalls(&check, subject->stream, subject->direction);
        doubt_unseen(&check, subject->result, subject->stream, subject->direction);
    }
    conclude(subject, &check);
    note_calibration(subject);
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

static void doubt_loss(const struct judged_direction *subject, struct check *check, double sent,
                       double lost)
{
    double drops = fmin(lost, doubt_tester_drops(subject->result));
    double late = fmin(lost - drops, doubt_sent_late(subject->stream));
    double expected = sent * check->limit / 100;
    struct doubt all = doubt_all_losses(subject->result, subject->stream);

    if (all.cause)
        check_widen(check, 100 * lost / sent, 0, all.cause, "%s", all.text);
    check_widen(check, 100 * drops / sent, 0, CAUSE_TESTER_DROPS,
                "the tester itself dropped %.0f packets", doubt_tester_drops(subject->result));
    check_widen(check, 100 * late / sent, 0, CAUSE_SENDER_STALLED,
                "the sender stalled, and sent %.0f packets late and in bursts",
                doubt_sent_late(subject->stream));
    if (check->limit > 0 && expected < 1 - 1e-9)
        check_widen(check, chance_of(lost - drops - late, expected) < SIGNIFICANCE ? 0 : INFINITY,
                    100 / sent, CAUSE_TOO_FEW_PACKETS,
                    "too few packets were sent for this limit: %.0f of %.0f", sent,
                    ceil(100 / check->limit - 1e-6));
}

/* How much lower the loss would be if the packets outside `sent` had all arrived. Those whose loss
 * has no direction never began the way back, or else were lost on it. */
static double dilution(const struct judged_direction *subject, double percent)
{
    double open = (double)known_or_zero(subject->figures->packets.undecided);

    if (subject->direction != DIRECTION_REVERSE)
        open += (double)known_or_zero(subject->figures->packets.unattributed);
    return percent * open / fmax(1, open + (double)known_or_zero(subject->figures->packets.sent));
}

static void judge_loss(const struct judged_direction *subject, double limit)
{
    const struct packet_counts *packets = &subject->figures->packets;
    struct check check = {"loss",
                          NULL,
                          result_direction_key(subject->direction),
                          UNIT_PERCENT,
                          .limit = 100 * limit,
                          .value = round(1e14 * packets->loss_ratio) / 1e12};

    bool unsplit =
        subject->stream->config.kind == METER_REFLECTED &&
        subject->direction != DIRECTION_ROUND_TRIP &&
        (packets->lost == COUNT_UNKNOWN || meter_reflector(subject->stream->meter).split_ambiguous);

    /* Neither direction loses a greater share than the round trip. */
    if (unsplit)
        packets = &stream_main_figures(subject->stream)->packets;

    double at_most = round(1e14 * packets->loss_ratio_at_most) / 1e12;
    if (has_sample(&check, (double)known_or_zero(packets->sent), "sent")) {
        double below = dilution(subject, check.value);

        if (isnan(check.value)) {
            check.statistic = "upper bound";
            check.value = at_most;
            check_widen(&check, at_most, 0, CAUSE_DIRECTION_UNKNOWN,
                        "that is the round trip's, and the reflector does not show its direction");
        } else if (unsplit || (double)known_or_zero(packets->unattributed) > 0) {
            check_widen(&check, below, at_most - check.value, CAUSE_DIRECTION_UNKNOWN,
                        "with the losses whose direction is unknown it is from %s to %s",
                        unit_text(check.value - below, UNIT_PERCENT).text,
                        unit_text(at_most, UNIT_PERCENT).text);
        } else if ((double)known_or_zero(packets->undecided) > 0) {
            check_widen(&check, below, at_most - check.value, CAUSE_INCOMPLETE,
                        "with the packets that were still under way it is from %s to %s",
                        unit_text(check.value - below, UNIT_PERCENT).text,
                        unit_text(at_most, UNIT_PERCENT).text);
        }
        doubt_loss(subject, &check, (double)known_or_zero(packets->sent),
                   (double)known_or_zero(packets->lost));
    }
    conclude(subject, &check);
}

static void judge_availability(const struct judged_direction *subject, double limit)
{
    const struct availability *found = subject->stream->availability[subject->direction];
    struct check check = {
        "availability", NULL,        result_direction_key(subject->direction), UNIT_PERCENT,
        true,           100 * limit, .value = found ? found->percent : NAN};

    if (!found) {
        check_void(&check, CAUSE_EMPTY_SAMPLE,
                   "there are no intervals that make up seconds; it needs packets with send times, "
                   "and --interval 1s");
    } else if (found->seconds < AVAILABILITY_WINDOW) {
        check_void(&check, CAUSE_TOO_FEW_PACKETS,
                   "the run is shorter than an outage, which takes %ds", AVAILABILITY_WINDOW);
    } else {
        double drops = doubt_tester_drops(subject->result);
        double at_most = found->percent_at_most;
        struct doubt all = doubt_all_losses(subject->result, subject->stream);

        check_widen(&check, check.value - found->percent_at_least, at_most - check.value,
                    CAUSE_SECONDS_UNKNOWN,
                    "some seconds held no packet, lost them in an unknown direction, or came too "
                    "near the end to tell");
        if (all.cause)
            check_widen(&check, 0, 100 - at_most, all.cause, "%s", all.text);
        else if (drops > 0)
            check_widen(&check, 0,
                        availability_excusing(subject->stream, subject->direction, drops) - at_most,
                        CAUSE_TESTER_DROPS, "the tester itself dropped %.0f packets", drops);
    }
    conclude(subject, &check);
}

static void judge_direction(const struct trial_result *result, struct stream_result *stream,
                            enum direction direction)
{
    const struct sla_limits *limits = &stream->sla;
    struct judged_direction subject = {result, stream, direction, stream_figures(stream, direction),
                                       doubt_short_neighbour(result, stream)};

    if (!subject.figures) {
        verdict_note(&stream->verdict, OUTCOME_INCONCLUSIVE, CAUSE_EMPTY_SAMPLE,
                     "the limits are set on %s, which this stream does not have",
                     result_direction_key(direction));
        return;
    }
    stream->judged[direction] = true;
    stream->availability[direction] = availability_of(stream, direction);
    if (limits->max_delay != NANOS_UNDEFINED)
        judge_time(&subject, "delay", limits->delay_statistic, limits->max_delay);
    if (limits->max_pdv != NANOS_UNDEFINED)
        judge_time(&subject, "pdv", limits->pdv_statistic, limits->max_pdv);
    if (!isnan(limits->max_loss))
        judge_loss(&subject, limits->max_loss);
    if (!isnan(limits->min_availability))
        judge_availability(&subject, limits->min_availability);
}

static void judge_stream(const struct trial_result *result, struct stream_result *stream)
{
    enum sla_direction asked = stream->sla.direction;

    if (asked == SLA_AUTO || asked == SLA_ROUND_TRIP)
        judge_direction(result, stream,
                        asked == SLA_AUTO ? stream_main_direction(stream) : DIRECTION_ROUND_TRIP);
    if (asked == SLA_ONE_WAY || asked == SLA_BOTH)
        judge_direction(result, stream, DIRECTION_ONE_WAY);
    if (asked == SLA_REVERSE || asked == SLA_BOTH)
        judge_direction(result, stream, DIRECTION_REVERSE);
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

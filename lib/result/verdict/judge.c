/* Holds each stream's figures against its limits. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "result/json.h"
#include "result/result.h"
#include "result/verdict/availability.h"
#include "result/verdict/validity.h"

#define SIGNIFICANCE 0.05

/* One direction of one stream. */
struct subject {
    const json_t *result;
    json_t *stream;
    const char *direction;
    json_t *figures;
    const json_t *short_neighbour;
};

json_t *verdict_limits(const struct sla_limits *limits)
{
    if (!sla_has_limits(limits))
        return json_null();
    return json_pack("{so ss so ss so so ss}", "max_delay_ns", json_nanos(limits->max_delay),
                     "delay_statistic", limits->delay_statistic, "max_pdv_ns",
                     json_nanos(limits->max_pdv), "pdv_statistic", limits->pdv_statistic,
                     "max_loss_percent", json_rounded(100 * limits->max_loss, 12),
                     "min_availability_percent", json_rounded(100 * limits->min_availability, 12),
                     "direction", sla_direction_names[limits->direction]);
}

struct sla_limits verdict_read_limits(const json_t *sla)
{
    struct sla_limits limits = {
        .max_delay = json_nanos_at(sla, "max_delay_ns"),
        .max_pdv = json_nanos_at(sla, "max_pdv_ns"),
        .max_loss = json_number_at(sla, "max_loss_percent") / 100,
        .min_availability = json_number_at(sla, "min_availability_percent") / 100,
    };

    snprintf(limits.delay_statistic, SLA_STATISTIC_SIZE, "%s",
             json_text_at(sla, "delay_statistic", "mean"));
    snprintf(limits.pdv_statistic, SLA_STATISTIC_SIZE, "%s",
             json_text_at(sla, "pdv_statistic", "p99_9"));
    for (enum sla_direction d = 0; sla_direction_names[d]; d++)
        if (strcmp(sla_direction_names[d], json_text_at(sla, "direction", "")) == 0)
            limits.direction = d;
    return limits;
}

static void conclude(const struct subject *subject, struct check *check)
{
    /* What fails under a lighter load has failed, but what passes has not been put to the test. */
    if (subject->short_neighbour)
        check_widen(check, check->at_least ? INFINITY : 0, check->at_least ? 0 : INFINITY,
                    "load_not_offered", "the load of stream %s beside it was not offered",
                    json_text_at(subject->short_neighbour, "name", "?"));
    /* A stop may cut a sender's catching up short, which lowers the rate of a brief run. */
    if (!json_is_false(json_at(subject->result, "complete")) ||
        json_number_at(subject->stream, "schedule.not_sent") > 0)
        doubt_load(check, subject->stream);
    check_conclude(check, subject->stream);
}

static bool has_sample(struct check *check, double packets, const char *what)
{
    if (!(packets > 0))
        check_void(check, "empty_sample", "the sample is empty, as no packet was %s", what);
    else if (packets < VERDICT_LEAST_PACKETS)
        check_void(check, "too_few_packets", "too few packets were %s: %.0f", what, packets);
    return packets >= VERDICT_LEAST_PACKETS;
}

/* A percentile is its own figure once one packet can lie beyond it. */
static double packets_to_support(double percent)
{
    return percent < 100 ? ceil(100 / (100 - percent) - 1e-6) : 1;
}

/* The truth is then anywhere above the highest percentile that the sample does support. */
static void doubt_percentile(const struct subject *subject, struct check *check)
{
    json_t *delays = json_at(subject->figures, "delay_ns"), *value;
    double timed = json_number_at(subject->figures, "timed");
    double needed = packets_to_support(sla_percentile(check->statistic));
    double supported = json_number_at(delays, "median");
    const char *key;

    if (timed >= needed)
        return;
    json_object_foreach (delays, key, value) {
        if (sla_percentile(key) < 100 && timed >= packets_to_support(sla_percentile(key)))
            supported = fmax(supported, json_number_value(value));
    }
    check_widen(check, fmax(0, json_number_at(delays, check->statistic) - supported), INFINITY,
                "too_few_packets", "too few packets were timed for this percentile: %.0f of %.0f",
                timed, needed);
}

/* Returns the error of one delay. */
static double doubt_clocks(const struct subject *subject, struct check *check)
{
    const json_t *stream = subject->stream;
    double e = doubt_calibration_error(stream, subject->direction);
    double least = json_number_at(subject->figures, "delay_ns.min");
    /* OWAMP runs between two hosts, though it has only one direction. */
    bool two_clocks = doubt_two_clocks(stream, subject->direction) ||
                      (strcmp(json_text_at(subject->result, "read_as", ""), "owamp") == 0 &&
                       !json_at(stream, "round_trip"));

    if (two_clocks) {
        double uncertainty = json_number_at(subject->result, "clock.uncertainty_ns");

        if (!json_is_true(json_at(subject->result, "clock.synchronized")) || isnan(uncertainty))
            check_void(check, "clocks",
                       "the clocks of the two ends are not synchronized; synchronize them, or set "
                       "the limit on the round trip");
        e = isnan(e) ? uncertainty : e;
        least = fmin(json_number_at(stream, "one_way.delay_ns.min"),
                     json_number_at(stream, "reverse.delay_ns.min"));
    }
    e = isnan(e) ? 0 : e;
    if (json_number_at(subject->result, "tester.clock_faults") > 0)
        check_void(check, "clocks", "a NIC's clock stepped or stopped during the run");

    /* A calibration leaves 2.5% of the delays more than e too low, so there it takes a median. */
    if (json_at(stream, "calibration") && !two_clocks)
        least = json_number_at(subject->figures, "delay_ns.median");
    if (least + e < 0)
        check_void(check, "clocks", "a delay of %s shows that a clock or the calibration is off",
                   unit_text(least, UNIT_NS).text);
    return e;
}

static void note_calibration(const struct subject *subject)
{
    json_t *stream = subject->stream;
    bool calibrated = !isnan(doubt_calibration_error(stream, subject->direction));

    if (!calibrated)
        verdict_note(stream, OUTCOME_PASS, NULL,
                     "uncalibrated: the instrument's own error is unknown, and was taken as zero");
    else if (json_is_false(json_at(stream, "calibration.conditions_match")))
        verdict_note(stream, OUTCOME_PASS, NULL,
                     "the calibration was taken under other conditions");
    if (!json_is_false(json_at(stream, "verdict.calibrated")))
        json_object_set_new(json_at(stream, "verdict"), "calibrated", json_boolean(calibrated));
}

static void judge_time(const struct subject *subject, const char *metric, const char *statistic,
                       nanos_t limit)
{
    const json_t *delays = json_at(subject->figures, "delay_ns");
    bool variation = strcmp(metric, "pdv") == 0;
    struct check check = {metric,
                          statistic,
                          subject->direction,
                          UNIT_NS,
                          .limit = (double)limit,
                          .value = json_number_at(delays, statistic) -
                                   (variation ? json_number_at(delays, "min") : 0)};

    if (has_sample(&check, json_number_at(subject->figures, "timed"), "received and timed")) {
        /* A variation is the difference of two delays, and each may be off by e. */
        double e = doubt_clocks(subject, &check) * (variation ? 2 : 1);
        double bin = json_number_value(json_at(subject->figures, "resolution_ns"));

        check_widen(&check, e, e, "error_bar", "the limit lies within the error of ±%s",
                    unit_text(e, UNIT_NS).text);
        if (bin > 1 && (*statistic == 'p' || strcmp(statistic, "median") == 0))
            check_widen(&check, bin, 0, "error_bar", "the figure is the top of a bin of %s",
                        unit_text(bin, UNIT_NS).text);
        doubt_percentile(subject, &check);
        doubt_stalls(&check, subject->stream, subject->figures);
        doubt_unseen(&check, subject->result, subject->stream, subject->figures);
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

static void doubt_loss(const struct subject *subject, struct check *check, double sent, double lost)
{
    double drops = fmin(lost, doubt_tester_drops(subject->result));
    double late = fmin(lost - drops, doubt_sent_late(subject->stream));
    double expected = sent * check->limit / 100;
    struct doubt all = doubt_all_losses(subject->result, subject->stream);

    if (all.cause)
        check_widen(check, 100 * lost / sent, 0, all.cause, "%s", all.text);
    check_widen(check, 100 * drops / sent, 0, "tester_drops",
                "the tester itself dropped %.0f packets", doubt_tester_drops(subject->result));
    check_widen(check, 100 * late / sent, 0, "sender_stalled",
                "the sender stalled, and sent %.0f packets late and in bursts",
                doubt_sent_late(subject->stream));
    if (check->limit > 0 && expected < 1 - 1e-9)
        check_widen(check, chance_of(lost - drops - late, expected) < SIGNIFICANCE ? 0 : INFINITY,
                    100 / sent, "too_few_packets",
                    "too few packets were sent for this limit: %.0f of %.0f", sent,
                    ceil(100 / check->limit - 1e-6));
}

/* How much lower the loss would be if the packets outside `sent` had all arrived. Those whose loss
 * has no direction never began the way back, or else were lost on it. */
static double dilution(const struct subject *subject, double percent)
{
    double open = json_number_value(json_at(subject->figures, "undecided"));

    if (strcmp(subject->direction, "reverse") != 0)
        open += json_number_value(json_at(subject->figures, "unattributed"));
    return percent * open / fmax(1, open + json_number_value(json_at(subject->figures, "sent")));
}

static void judge_loss(const struct subject *subject, double limit)
{
    const json_t *figures = subject->figures;
    const json_t *round_trip = json_at(subject->stream, "round_trip");
    struct check check = {"loss",
                          NULL,
                          subject->direction,
                          UNIT_PERCENT,
                          .limit = 100 * limit,
                          .value = json_number_at(figures, "loss_percent")};
    double at_most = json_number_at(figures, "loss_percent_at_most");
    bool unsplit = doubt_two_clocks(subject->stream, subject->direction) &&
                   (!json_at(figures, "lost") ||
                    json_is_true(json_at(subject->stream, "reflector.loss_split_ambiguous")));

    /* Neither direction loses a greater share than the round trip. */
    if (unsplit) {
        figures = round_trip;
        at_most = json_number_at(round_trip, "loss_percent_at_most");
    }
    if (has_sample(&check, json_number_at(figures, "sent"), "sent")) {
        double below = dilution(subject, check.value);

        if (isnan(check.value)) {
            check.statistic = "upper bound";
            check.value = at_most;
            check_widen(&check, at_most, 0, "direction_unknown",
                        "that is the round trip's, and the reflector does not show its direction");
        } else if (unsplit || json_number_at(figures, "unattributed") > 0) {
            check_widen(&check, below, at_most - check.value, "direction_unknown",
                        "with the losses whose direction is unknown it is from %s to %s",
                        unit_text(check.value - below, UNIT_PERCENT).text,
                        unit_text(at_most, UNIT_PERCENT).text);
        } else if (json_number_at(figures, "undecided") > 0) {
            check_widen(&check, below, at_most - check.value, "incomplete",
                        "with the packets that were still under way it is from %s to %s",
                        unit_text(check.value - below, UNIT_PERCENT).text,
                        unit_text(at_most, UNIT_PERCENT).text);
        }
        doubt_loss(subject, &check, json_number_at(figures, "sent"),
                   json_number_at(figures, "lost"));
    }
    conclude(subject, &check);
}

static void judge_availability(const struct subject *subject, double limit)
{
    const json_t *found = json_at(subject->figures, "availability");
    double seconds = json_number_at(found, "seconds");
    struct check check = {"availability",
                          NULL,
                          subject->direction,
                          UNIT_PERCENT,
                          true,
                          100 * limit,
                          .value = json_number_at(found, "percent")};

    if (!found) {
        check_void(&check, "empty_sample",
                   "there are no intervals that make up seconds; it needs packets with send times, "
                   "and --interval 1s");
    } else if (seconds < AVAILABILITY_WINDOW) {
        check_void(&check, "too_few_packets", "the run is shorter than an outage, which takes %ds",
                   AVAILABILITY_WINDOW);
    } else {
        double drops = doubt_tester_drops(subject->result);
        double at_most = json_number_at(found, "percent_at_most");
        struct doubt all = doubt_all_losses(subject->result, subject->stream);

        check_widen(&check, check.value - json_number_at(found, "percent_at_least"),
                    at_most - check.value, "seconds_unknown",
                    "some seconds held no packet, lost them in an unknown direction, or came too "
                    "near the end to tell");
        if (all.cause)
            check_widen(&check, 0, 100 - at_most, all.cause, "%s", all.text);
        else if (drops > 0)
            check_widen(&check, 0,
                        availability_excusing(subject->stream, subject->direction, drops) - at_most,
                        "tester_drops", "the tester itself dropped %.0f packets", drops);
    }
    conclude(subject, &check);
}

static void judge_direction(const json_t *result, json_t *stream, const char *direction,
                            const struct sla_limits *limits)
{
    struct subject subject = {result, stream, direction, json_at(stream, direction),
                              doubt_short_neighbour(result, stream)};

    if (!subject.figures) {
        verdict_note(stream, OUTCOME_INCONCLUSIVE, "empty_sample",
                     "the limits are set on %s, which this stream does not have", direction);
        return;
    }
    json_object_set_new(subject.figures, "availability", availability_of(stream, direction));
    if (limits->max_delay != NANOS_UNDEFINED)
        judge_time(&subject, "delay", limits->delay_statistic, limits->max_delay);
    if (limits->max_pdv != NANOS_UNDEFINED)
        judge_time(&subject, "pdv", limits->pdv_statistic, limits->max_pdv);
    if (!isnan(limits->max_loss))
        judge_loss(&subject, limits->max_loss);
    if (!isnan(limits->min_availability))
        judge_availability(&subject, limits->min_availability);
}

static void judge_stream(const json_t *result, json_t *stream)
{
    struct sla_limits limits = verdict_read_limits(json_at(stream, "sla"));

    if (limits.direction == SLA_AUTO)
        limits.direction = json_at(stream, "round_trip") ? SLA_ROUND_TRIP : SLA_ONE_WAY;
    for (enum sla_direction d = SLA_ROUND_TRIP; d <= SLA_REVERSE; d++)
        if (limits.direction == d || (limits.direction == SLA_BOTH && d != SLA_ROUND_TRIP))
            judge_direction(result, stream, sla_direction_names[d], &limits);
    if (json_is_false(json_at(result, "complete")))
        verdict_note(stream, OUTCOME_INCONCLUSIVE, "incomplete",
                     "the run was interrupted, so the rest of it is unknown");
}

void verdict_judge(json_t *result)
{
    json_t *stream;
    size_t index;

    json_object_set_new(result, "verdict", json_null());
    json_array_foreach (json_at(result, "streams"), index, stream) {
        if (!json_is_object(json_at(stream, "sla")))
            continue;
        json_object_set_new(stream, "verdict", json_null());
        judge_stream(result, stream);
        verdict_merge(result, stream, result_stream_label(result, index).text);
    }
}

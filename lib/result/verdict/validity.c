#include "result/verdict/validity.h"

#include <math.h>
#include <string.h>

#include "result/calibration/conditions.h"
#include "result/json.h"
#include "result/result.h"

/* A sender is too slow once it ends behind by both this share of the run and this long. */
#define RATE_SHORTFALL 0.01
#define LEAST_LAG_S 0.01

/* Standard deviations by which a Poisson stream's rate may fall short by chance. */
#define POISSON_DEVIATIONS 4

/* The timed packets stand for the others while they are the share that e speaks for. */
#define MOST_UNSEEN 0.05

double doubt_tester_drops(const json_t *result)
{
    return json_number_value(json_at(result, "tester.rx_dropped")) +
           json_number_value(json_at(result, "tester.tx_dropped")) +
           json_number_value(json_at(result, "tester.answers_dropped"));
}

double doubt_sent_late(const json_t *stream)
{
    return json_number_value(json_at(stream, "schedule.sent_late"));
}

/* How long packets waited for software receive stamps, or 0 if no longer than they always do. */
static double stalled_for(const json_t *stream, const char *statistic)
{
    double wait = json_number_at(json_at(stream, "clock.rx_wait_ns"), statistic);

    return wait > LONGEST_TURN ? wait : 0;
}

struct doubt doubt_all_losses(const json_t *result, const json_t *stream)
{
    double least = json_number_value(json_at(result_main_figures(stream), "delay_ns.min"));
    double stall = stalled_for(stream, "max");

    if (json_number_at(result, "tester.sessions_ended") > 0)
        return (struct doubt){"incomplete", "the TWAMP server ended the session"};
    if (json_number_at(result, "tester.clock_faults") > 0)
        return (struct doubt){"clocks", "a NIC's clock stepped or stopped during the run"};
    if (stall > 0 && 2 * stall >= json_number_at(stream, "tmax_ns") - least)
        return (struct doubt){"receiver_stalled",
                              "the tester stalled for long enough to see packets only after Tmax"};
    if (json_is_true(json_at(stream, "calibration.tester_limit_exceeded")))
        return (struct doubt){"tester_drops",
                              "at calibration the tester itself lost packets at such a load"};
    return (struct doubt){0};
}

/* No more than that percentile of the delays; NAN if the histogram does not tell. */
static double percentile_at_least(const json_t *figures, double percent)
{
    double left = json_number_at(figures, "timed") * percent / 100;
    const json_t *bin;
    size_t index;

    json_array_foreach (json_at(figures, "histogram"), index, bin) {
        if (percent > 0 && (left -= json_number_at(bin, "count")) <= 0)
            return json_number_at(bin, "low_ns");
    }
    return NAN;
}

/* What the statistic of the delays would at least have been with no packet waiting for its stamp.
 */
static double without_waits(const json_t *stream, const json_t *figures, const char *statistic)
{
    const json_t *delays = json_at(figures, "delay_ns");
    double value = json_number_at(delays, statistic);
    double least = json_number_at(delays, "min") - stalled_for(stream, "min");
    double rank = strcmp(statistic, "max") == 0      ? 100
                  : strcmp(statistic, "median") == 0 ? 50
                                                     : sla_percentile(statistic);

    if (strcmp(statistic, "mean") == 0)
        return fmax(least, value - stalled_for(stream, "mean"));
    /* The 5% that waited longest cannot have moved a percentile by more than five points. */
    return fmax(fmax(least, value - stalled_for(stream, "max")),
                percentile_at_least(figures, rank - 5) - stalled_for(stream, "p95"));
}

void doubt_stalls(struct check *check, const json_t *stream, const json_t *figures)
{
    double value = json_number_at(json_at(figures, "delay_ns"), check->statistic);
    double above_least = value - json_number_at(figures, "delay_ns.min");
    double stall = json_number_value(json_at(stream, "schedule.send_error_ns.max"));
    double waited = fmax(0, value - without_waits(stream, figures, check->statistic));

    check_widen(check, waited, strcmp(check->metric, "pdv") == 0 ? stalled_for(stream, "min") : 0,
                "receiver_stalled", "the tester stalled, and packets waited up to %s for a stamp",
                unit_text(stalled_for(stream, "max"), UNIT_NS).text);
    /* The burst with which a sender catches up queues for no longer than it was stalled, and makes
     * no delay shorter than the least. */
    if (doubt_sent_late(stream) > 0)
        check_widen(check, fmin(stall, fmax(0, above_least - waited)), 0, "sender_stalled",
                    "the sender stalled for %s, and its catching up may have queued",
                    unit_text(stall, UNIT_NS).text);
}

void doubt_unseen(struct check *check, const json_t *result, const json_t *stream,
                  const json_t *figures)
{
    double unstamped = json_number_value(json_at(stream, "tester.sent_untimed")) +
                       json_number_value(json_at(stream, "tester.arrived_untimed"));
    double untimed = fmin(json_number_value(json_at(figures, "untimed")), unstamped);
    double dropped = fmin(json_number_value(json_at(result_main_figures(stream), "lost")),
                          doubt_tester_drops(result));
    double unseen = untimed + dropped, all = unseen + json_number_at(figures, "timed");
    const char *cause = untimed >= dropped ? "stamps_missing" : "tester_drops";
    const char *fault = untimed >= dropped ? "could not stamp" : "dropped";

    if (unseen > MOST_UNSEEN * all)
        check_void(check, cause, "the tester %s too many packets: %.0f of %.0f are not timed",
                   fault, unseen, all);
    /* The figure is about so few packets that these could be all of them. */
    else if (unseen > 0 && (strcmp(check->statistic, "max") == 0 ||
                            100 * unseen > (100 - sla_percentile(check->statistic)) * all))
        check_widen(check, 0, INFINITY, cause,
                    "the tester %s packets, and these %.0f may have been the slowest", fault,
                    unseen);
}

static bool rate_fell_short(const json_t *stream)
{
    const char *kind = json_text_at(stream, "schedule.kind", "");
    double asked = json_number_at(stream, "schedule.requested_pps");
    double sent = fmax(1, json_number_at(result_main_figures(stream), "sent"));
    /* A trial that ends late has given a policer more time, and can be repeated. */
    double lag = json_at(stream, "schedule.stall_tolerance_ns") ? 0 : LEAST_LAG_S;
    /* A run holds a whole number of packets. */
    double allowance = fmax(RATE_SHORTFALL, asked * lag / sent) + 1 / sent;

    if (strcmp(kind, "poisson") == 0)
        allowance += POISSON_DEVIATIONS / sqrt(sent);
    else if (strcmp(kind, "periodic") != 0)
        return false;
    return json_number_at(stream, "schedule.achieved_pps") < asked * (1 - allowance);
}

bool doubt_load_was_offered(const json_t *stream)
{
    return !(json_number_at(stream, "schedule.not_sent") > 0) && !rate_fell_short(stream);
}

void doubt_load(struct check *check, const json_t *stream)
{
    if (!doubt_load_was_offered(stream))
        check_void(check, "load_not_offered",
                   "the load was not offered: the tester sent %s of the %s asked for, and left "
                   "%.0f packets unsent",
                   unit_text(json_number_at(stream, "schedule.achieved_pps"), UNIT_PPS).text,
                   unit_text(json_number_at(stream, "schedule.requested_pps"), UNIT_PPS).text,
                   json_number_value(json_at(stream, "schedule.not_sent")));
}

/* Only the entries of a run that was changed have times of their own. */
static bool ended_before(const json_t *stream, const json_t *other)
{
    nanos_t tf = json_instant_at(stream, "tf");

    return tf != NANOS_UNDEFINED && tf <= json_instant_at(other, "t0");
}

const json_t *doubt_short_neighbour(const json_t *result, const json_t *stream)
{
    const json_t *other;
    size_t index;

    json_array_foreach (json_at(result, "streams"), index, other) {
        if (other != stream && !doubt_load_was_offered(other) && !ended_before(other, stream) &&
            !ended_before(stream, other))
            return other;
    }
    return NULL;
}

bool doubt_two_clocks(const json_t *stream, const char *direction)
{
    return json_at(stream, "round_trip") && strcmp(direction, "round_trip") != 0;
}

double doubt_calibration_error(const json_t *stream, const char *direction)
{
    return json_number_at(json_at(json_at(stream, "calibration.directions"), direction), "e_ns");
}

/* The range of a loss ratio (RFC 7680). */
#include <math.h>

#include "result/range/range.h"
#include "result/range/stamp_error.h"
#include "result/verdict/validity.h"

/* So few replies say little of the delays that were not seen. */
#define FEW_REPLIES 30

bool requests_may_be_late(const struct stream_result *stream)
{
    const struct figures *figures = stream_main_figures(stream);
    nanos_t tmax = stream->config.tmax;

    return meter_reflector(stream->meter).late_requests || figures->packets.timed < 2 ||
           figures->packets.late > 0 || figures->delay.max > tmax / 2 ||
           (figures->packets.timed < FEW_REPLIES && figures->delay.pdv_max > tmax / 20);
}

static bool is_one_leg(struct stream_direction of)
{
    return of.stream->config.kind == METER_REFLECTED && of.direction != DIRECTION_ROUND_TRIP;
}

/* Tmax is applied to the stamps as they were taken, so their whole error counts. */
static void count_near_tmax(struct stream_direction of, struct loss_evidence *evidence)
{
    const struct meter *meter = of.stream->meter;
    const struct unseen *unseen = meter_unseen(meter, of.direction);
    struct stamp_error error = stamp_error_of(of);
    double systematic = (double)of.stream->config.systematic_error[of.direction];
    double wait = fmax(0, (double)of.stream->rx_wait.max);
    double high = is_one_leg(of) && !error.bounded ? INFINITY : error.most_high + fabs(systematic);
    double low = is_one_leg(of) && !error.bounded ? INFINITY : error.most_low + fabs(systematic);

    /* A calibration that was stored without its extremes gives only e. */
    if (error.bounded && isinf(high + low))
        high = low = error.e + fabs(systematic);
    /* The reflector's tick is in the delays of a round trip, but not in t4 - t1. */
    if (of.direction == DIRECTION_ROUND_TRIP &&
        stream_error(of.stream, of.direction) == NANOS_UNDEFINED)
        high = low = 0;
    evidence->unsure_lost = (double)tmax_margins_within(&unseen->lost, high + wait);
    evidence->unsure_received = (double)tmax_margins_within(&unseen->received, low);
    if (!is_one_leg(of) && low > 0 && stream_figures(of.stream, of.direction)->packets.timed)
        evidence->unsure_received +=
            (double)(stream_figures(of.stream, of.direction)->packets.timed -
                     meter_count_up_to(
                         meter, of.direction,
                         (nanos_t)((double)of.stream->config.tmax - systematic - low)));
}

/* Where the reflector's numbers split nothing, a packet that came back in time crossed both ways in
 * time, and nothing is known of the others. */
static struct loss_evidence unsplit_evidence(struct stream_direction of)
{
    const struct figures *round_trip = stream_main_figures(of.stream);
    struct loss_evidence evidence = {
        .sent = (double)round_trip->packets.received,
        .undecided = (double)round_trip->packets.undecided,
        .unattributed = (double)round_trip->packets.lost,
    };

    /* A copy of a request is answered too, and the loss of that reply shows nowhere. */
    if (of.direction == DIRECTION_REVERSE && meter_reflector(of.stream->meter).saw_copies)
        evidence.unattributed += evidence.unattributed + evidence.undecided +
                                 fmax(1, (double)round_trip->duplication.duplicates);
    return evidence;
}

/* A number that is missing may have gone to a copy of a request, and not to the unanswered request
 * that it was matched with. */
static void doubt_split(struct stream_direction of, struct loss_evidence *evidence)
{
    const struct packet_counts *packets = &stream_figures(of.stream, of.direction)->packets;
    const struct packet_counts *round_trip = &stream_main_figures(of.stream)->packets;
    const struct unseen *unseen = meter_unseen(of.stream->meter, DIRECTION_ONE_WAY);
    struct reflector_summary reflector = meter_reflector(of.stream->meter);
    const struct figures *forward = stream_figures(of.stream, DIRECTION_ONE_WAY);
    bool copies = reflector.saw_copies || unseen->surplus > 0;
    double unanswered = (double)(forward->packets.lost - forward->packets.late);
    const struct packet_counts *reverse = &stream_figures(of.stream, DIRECTION_REVERSE)->packets;
    bool lost_replies =
        reverse->lost + reverse->unattributed + reverse->undecided + forward->reordering.reordered >
        0;
    /* Of those that count as lost on the way out, these may yet have reached the reflector. */
    bool thin = forward->packets.timed < FEW_REPLIES && reverse->lost > reverse->received;
    double reached = thin           ? unanswered
                     : lost_replies ? fmin(unanswered, (double)unseen->near_the_ends)
                                    : 0;

    /* A window may cut a gap that has losses both ways, or pass between reordered requests. */
    double moved = forward->reordering.reordered && forward->packets.lost + reverse->lost
                       ? 2 * (double)forward->reordering.extent_max + 2
                       : 0;
    double to_reverse = of.stream->config.restricted
                            ? fmin(unanswered, (double)forward->packets.may_be_reverse + moved)
                            : 0;
    double to_forward =
        of.stream->config.restricted
            ? fmin((double)reverse->lost, (double)forward->packets.may_be_forward + moved)
            : 0;

    reached += to_reverse;
    if (of.direction == DIRECTION_REVERSE) {
        double open = evidence->unattributed + evidence->undecided;

        evidence->unsure_lost += to_forward;

        if (copies && open + evidence->lost > 0)
            evidence->unattributed += open + 1;
        evidence->unattributed +=
            (requests_may_be_late(of.stream) ? unanswered : reached) * (copies ? 2 : 1);
        /* And any request may have had a copy that was late. */
        if (copies && requests_may_be_late(of.stream))
            evidence->unattributed += (double)round_trip->sent;
        return;
    }
    /* Without reordering, nothing explains a number that fitted no request in its place. */
    evidence->unsure_received +=
        copies || reflector.late_requests
            ? (double)(packets->untimed - unseen->unstamped.count)
            : to_forward + (forward->reordering.reordered ? 0 : (double)unseen->displaced);
    evidence->unsure_received =
        fmin(evidence->unsure_received,
             fmax(0, (double)(round_trip->lost + round_trip->undecided) - evidence->lost -
                         evidence->undecided - evidence->unattributed));
    evidence->unsure_lost +=
        reached + (double)unseen->surplus + (copies ? (double)packets->late : 0);
}

double unsure_rows(const struct stream_result *stream)
{
    return stream->conditions.recorded ? 0 : (double)stream->cut_off + late_without_stamp(stream);
}

/* A table has no times for its untimed packets. Where delays come near Tmax, they may have been
 * late. */
static double untimed_rows(const struct stream_result *stream)
{
    const struct figures *figures = stream_main_figures(stream);
    bool near = figures->packets.timed == 0 || figures->packets.late > 0 ||
                figures->delay.max > stream->config.tmax / 2;

    return near && !stream->conditions.recorded ? (double)figures->packets.untimed : 0;
}

double late_without_stamp(const struct stream_result *stream)
{
    double unstamped =
        (double)(known_or_zero(stream->sent_untimed) + known_or_zero(stream->arrived_untimed));

    return fmax(0, unstamped - (double)stream_main_figures(stream)->packets.untimed);
}

struct loss_evidence loss_evidence_of(struct stream_direction of)
{
    const struct packet_counts *packets = &stream_figures(of.stream, of.direction)->packets;

    if (is_one_leg(of) && meter_reflector(of.stream->meter).split != SPLIT_KNOWN) {
        struct loss_evidence evidence = unsplit_evidence(of);

        evidence.split = packets->lost != COUNT_UNKNOWN;
        evidence.unsure_received = untimed_rows(of.stream);
        return evidence;
    }

    struct loss_evidence evidence = {true, (double)packets->sent, (double)packets->lost,
                                     (double)packets->undecided,
                                     .unattributed = (double)packets->unattributed};

    count_near_tmax(of, &evidence);
    if (is_one_leg(of))
        doubt_split(of, &evidence);
    evidence.unsure_lost += unsure_rows(of.stream);
    evidence.unsure_received += untimed_rows(of.stream);
    evidence.tester = doubt_all_losses(of.result, of.stream).cause
                          ? evidence.lost
                          : fmin(evidence.lost, doubt_drops_in(of.result, of.stream, of.direction));
    evidence.unsure_lost = fmin(evidence.unsure_lost, evidence.lost - evidence.tester);
    evidence.unsure_received = fmin(evidence.unsure_received, evidence.sent - evidence.lost);
    return evidence;
}

double loss_at_least(const struct loss_evidence *evidence)
{
    return evidence->lost - evidence->tester - evidence->unsure_lost;
}

void range_of_loss(struct stream_direction of, struct check *check)
{
    struct loss_evidence evidence = loss_evidence_of(of);
    struct doubt all = doubt_all_losses(of.result, of.stream);
    double open = evidence.undecided + evidence.unattributed;
    double each = 100 / (evidence.sent + open);
    double least = evidence.lost * each, most = (evidence.lost + open) * each;

    check->value = evidence.split ? 100 * evidence.lost / evidence.sent : NAN;
    if (isnan(check->value)) {
        check->statistic = "upper bound";
        most += evidence.unsure_received * each;
        check->value = most;
        check_widen(check, most, 0,
                    evidence.unattributed > 0 ? CAUSE_DIRECTION_UNKNOWN : CAUSE_INCOMPLETE,
                    "that is the round trip's, and the reflector does not show its direction");
        return;
    }
    if (open > 0)
        check_widen(check, check->value - least, most - check->value,
                    evidence.unattributed > 0 ? CAUSE_DIRECTION_UNKNOWN : CAUSE_INCOMPLETE,
                    "with the %s it is from %s to %s",
                    evidence.unattributed > 0 ? "losses whose direction is unknown"
                                              : "packets that were still under way",
                    unit_text(loss_at_least(&evidence) * each, UNIT_PERCENT).text,
                    unit_text(most + evidence.unsure_received * each, UNIT_PERCENT).text);
    if (all.cause)
        check_widen(check, evidence.tester * each, 0, all.cause, "%s", all.text);
    else
        check_widen(check, evidence.tester * each, 0, CAUSE_TESTER_DROPS,
                    "the tester itself dropped %.0f packets", doubt_tester_drops(of.result));
    if (unsure_rows(of.stream) > 0)
        check_widen(check, evidence.unsure_lost * each, evidence.unsure_received * each,
                    CAUSE_INCOMPLETE,
                    "the table does not show whether %.0f packets came within Tmax; analyze the "
                    "run's binary form",
                    evidence.unsure_lost + evidence.unsure_received);
    else
        check_widen(
            check, evidence.unsure_lost * each, evidence.unsure_received * each,
            is_one_leg(of) ? CAUSE_DIRECTION_UNKNOWN : CAUSE_ERROR_BAR,
            is_one_leg(of)
                ? "the replies do not show whether %.0f packets crossed this way within Tmax"
                : "%.0f packets came too near Tmax to tell whether they were in time",
            evidence.unsure_lost + evidence.unsure_received);
}

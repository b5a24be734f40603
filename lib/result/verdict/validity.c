#include "result/verdict/validity.h"

#include <math.h>
#include <string.h>

#include "result/calibration/conditions.h"

/* A sender is too slow once it ends behind by both this share of the run and this long. */
#define RATE_SHORTFALL 0.01
#define LEAST_LAG_S 0.01

/* Standard deviations by which a Poisson stream's rate may fall short by chance. */
#define POISSON_DEVIATIONS 4

double doubt_tester_drops(const struct trial_result *result)
{
    return (double)known_or_zero(result->faults.rx_dropped) +
           (double)known_or_zero(result->faults.tx_dropped) +
           (double)known_or_zero(result->faults.answers_dropped);
}

double doubt_drops_in(const struct trial_result *result, const struct stream_result *stream,
                      enum direction direction)
{
    double sending = (double)known_or_zero(result->faults.tx_dropped);

    if (direction == stream_main_direction(stream))
        return doubt_tester_drops(result);
    return direction == DIRECTION_ONE_WAY ? sending : doubt_tester_drops(result) - sending;
}

double doubt_sent_late(const struct stream_result *stream)
{
    return (double)known_or_zero(stream->sending.sent_late);
}

/* How long packets waited for software receive stamps, or 0 if no longer than they always do. */
static double stalled_for(nanos_t wait)
{
    return wait > LONGEST_TURN ? (double)wait : 0;
}

struct doubt doubt_all_losses(const struct trial_result *result, const struct stream_result *stream)
{
    double least = stream_main_figures(stream)->packets.timed
                       ? (double)stream_main_figures(stream)->delay.min
                       : 0;
    double stall = stalled_for(stream->rx_wait.max);

    if (known_or_zero(result->faults.sessions_ended) > 0)
        return (struct doubt){CAUSE_INCOMPLETE, "the TWAMP server ended the session"};
    if (known_or_zero(result->faults.clock_faults) > 0)
        return (struct doubt){CAUSE_CLOCKS, "a NIC's clock stepped or stopped during the run"};
    if (stall > 0 && 2 * stall >= (double)stream->config.tmax - least)
        return (struct doubt){CAUSE_RECEIVER_STALLED,
                              "the tester stalled for long enough to see packets only after Tmax"};
    if (stream->calibration.limit_exceeded)
        return (struct doubt){CAUSE_TESTER_DROPS,
                              "at calibration the tester itself lost packets at such a load"};
    return (struct doubt){0};
}

/* No more than that percentile of the delays; NAN if the histogram does not tell. */
static double percentile_at_least(const struct stream_result *stream, enum direction direction,
                                  double percent)
{
    const struct direction_summary *summary = meter_summary(stream->meter, direction);
    double left = (double)summary->figures.packets.timed * percent / 100;

    for (unsigned i = 0; percent > 0 && i < summary->bin_count; i++)
        if ((left -= (double)summary->bins[i].count) <= 0)
            return (double)summary->bins[i].low;
    return NAN;
}

/* What the statistic of the delays would at least have been with no packet waiting for its stamp.
 */
static double without_waits(const struct stream_result *stream, enum direction direction,
                            const char *statistic)
{

    double value = stream_delay(stream, direction, statistic);
    double least = stream_delay(stream, direction, "min") - stalled_for(stream->rx_wait.min);
    double rank = strcmp(statistic, "max") == 0      ? 100
                  : strcmp(statistic, "median") == 0 ? 50
                                                     : sla_percentile(statistic);

    if (strcmp(statistic, "mean") == 0)
        return fmax(least, value - stalled_for(stream->rx_wait.mean));
    /* The 5% that waited longest cannot have moved a percentile by more than five points. */
    return fmax(fmax(least, value - stalled_for(stream->rx_wait.max)),
                percentile_at_least(stream, direction, rank - 5) -
                    stalled_for(stream->rx_wait.p95));
}

void doubt_stalls(struct check *check, const struct stream_result *stream, enum direction direction)
{
    double value = stream_delay(stream, direction, check->statistic);
    double above_least = value - stream_delay(stream, direction, "min");
    double stall = fmax(0, (double)stream->sending.longest_error);
    double waited = fmax(0, value - without_waits(stream, direction, check->statistic));

    check_widen(
        check, waited, strcmp(check->metric, "pdv") == 0 ? stalled_for(stream->rx_wait.min) : 0,
        CAUSE_RECEIVER_STALLED, "the tester stalled, and packets waited up to %s for a stamp",
        unit_text(stalled_for(stream->rx_wait.max), UNIT_NS).text);
    /* The burst with which a sender catches up queues for no longer than it was stalled, and makes
     * no delay shorter than the least. */
    if (doubt_sent_late(stream) > 0)
        check_widen(check, fmin(stall, fmax(0, above_least - waited)), 0, CAUSE_SENDER_STALLED,
                    "the sender stalled for %s, and its catching up may have queued",
                    unit_text(stall, UNIT_NS).text);
}

double doubt_lag(const struct stream_result *stream)
{
    const struct sending *sending = &stream->sending;
    double asked = sending->requested_pps;
    double sent = fmax(1, (double)stream_main_figures(stream)->packets.sent);
    /* A trial that ends late has given a policer more time, and can be repeated. */
    double lag = sending->repeatable ? 0 : LEAST_LAG_S;
    /* A run holds a whole number of packets. */
    double allowance = fmax(RATE_SHORTFALL, asked * lag / sent) + 1 / sent;

    if (sending->kind == SCHEDULE_POISSON)
        allowance += POISSON_DEVIATIONS / sqrt(sent);
    if (sending->kind == SCHEDULE_SEND_ON_RECEIVE ||
        !(sending->achieved_pps < asked * (1 - allowance)))
        return 0;
    return sent / sending->achieved_pps - sent / asked;
}

bool doubt_load_was_offered(const struct stream_result *stream)
{
    return known_or_zero(stream->sending.not_sent) == 0 && doubt_lag(stream) == 0;
}

bool doubt_load_counts(const struct trial_result *result, const struct stream_result *stream)
{
    return result->complete || known_or_zero(stream->sending.not_sent) > 0;
}

void doubt_load(struct check *check, const struct stream_result *stream)
{
    if (!doubt_load_was_offered(stream))
        check_void(check, CAUSE_LOAD_NOT_OFFERED,
                   "the load was not offered: the tester sent %s of the %s asked for, and left "
                   "%.0f packets unsent",
                   unit_text(stream->sending.achieved_pps, UNIT_PPS).text,
                   unit_text(stream->sending.requested_pps, UNIT_PPS).text,
                   (double)known_or_zero(stream->sending.not_sent));
}

static bool ended_before(const struct stream_result *stream, const struct stream_result *other)
{
    return stream->has_own_times && stream->tf <= other->t0;
}

const struct stream_result *doubt_short_neighbour(const struct trial_result *result,
                                                  const struct stream_result *stream)
{
    for (unsigned i = 0; i < result->stream_count; i++) {
        const struct stream_result *other = result->streams[i];

        if (other != stream && !doubt_load_was_offered(other) && !ended_before(other, stream) &&
            !ended_before(stream, other))
            return other;
    }
    return NULL;
}

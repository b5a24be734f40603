#include "procedure/measure/uncertainty.h"

#include <math.h>

#include "metrics/summary.h"

/* How far the system clock's second may be from a true one: a crystal's usual tolerance, and what
 * NTP or PTP is taken to leave of it. */
#define FREE_SKEW 100e-6
#define STEERED_SKEW 1e-6

/* e holds for 95% of the packets, so one that was held up does not set the rate term. */
#define LONG_DELAY_PERCENT 97.5

static bool is_by_nic(enum stamp_source source)
{
    return source == STAMP_SCHEDULED || source == STAMP_HARDWARE;
}

/* Where both stamps come from one counter, its error against the timeline cancels. */
static nanos_t fit_error(const struct tester *tester, const struct flow_spec *spec)
{
    enum stamp_source tx = tester_port(tester, spec->tx_port)->tx_source;
    enum stamp_source rx = tester_port(tester, spec->rx_port)->rx_source;

    if (is_by_nic(rx) ? is_by_nic(tx) && spec->tx_port == spec->rx_port : tx == rx)
        return 0;
    return tester_stamp_error(tester, spec->tx_port, tx) +
           tester_stamp_error(tester, spec->rx_port, rx);
}

static nanos_t claimed_error(const struct stream_part *part)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    const struct path_evidence *path = &flow->flow_stats->path;
    struct clock_watch clock = round_watch(part->round).clock;
    nanos_t ours = tester_error_against_utc(measurement->tester, &clock);

    if (ours == NANOS_UNDEFINED || path->peer_unsynchronized)
        return NANOS_UNDEFINED;
    return ours + path->peer_error;
}

bool uncertainty_is_disproved(const struct stream_part *part)
{
    const struct flow *flow = part->flow;
    nanos_t claimed = claimed_error(part);

    if (flow->spec.peer != PEER_REFLECTOR || claimed == NANOS_UNDEFINED)
        return false;
    for (enum direction d = DIRECTION_ONE_WAY; d <= DIRECTION_REVERSE; d++) {
        const struct direction_summary *summary = meter_summary(flow->flow_stats->meter, d);
        nanos_t least = summary ? summary->figures.delay.min : NANOS_UNDEFINED;

        if (least != NANOS_UNDEFINED && least + part->config.systematic_error[d] < -claimed)
            return true;
    }
    return false;
}

static nanos_t sync_error(const struct stream_part *part)
{
    return uncertainty_is_disproved(part) ? NANOS_UNDEFINED : claimed_error(part);
}

void uncertainty_add_to_round(const struct stream_part *part)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    struct round *round = part->round;
    bool two_hosts = flow->spec.peer == PEER_REFLECTOR;
    nanos_t error = two_hosts ? sync_error(part) : fit_error(measurement->tester, &flow->spec);

    if (error == NANOS_UNDEFINED ||
        (round->clock_uncertainty != NANOS_UNDEFINED && error > round->clock_uncertainty))
        round->clock_uncertainty = error;
    round->clock_is_known |= !two_hosts || flow->flow_stats->path.peer_replied;
}

/* On the simulated link, the timeline is the truth. */
static double system_skew(const struct round *round)
{
    if (tester_is_simulated(round->measurement->tester))
        return 0;
    return round_watch(round).clock.sync.synchronized ? STEERED_SKEW : FREE_SKEW;
}

struct clock_budget uncertainty_budget(const struct stream_part *part, enum direction direction)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    const struct tester *tester = measurement->tester;
    struct port_accuracy tx = port_accuracy(tester->ports[flow->spec.tx_port]);
    struct port_accuracy rx = port_accuracy(tester->ports[flow->spec.rx_port]);
    bool two_hosts = flow->spec.peer == PEER_REFLECTOR && direction != DIRECTION_ROUND_TRIP;
    nanos_t delay =
        meter_quantile(flow->flow_stats->meter, direction, LONG_DELAY_PERCENT, LOSSES_LEFT_OUT);
    double rate = fmax(tx.rate_error, rx.rate_error) + system_skew(part->round);

    /* Between hosts, the bound against UTC covers this host's own fit and rate. */
    return (struct clock_budget){
        .tx_resolution = RTE_MAX(tx.tx_resolution, (nanos_t)1),
        .rx_resolution = RTE_MAX(rx.rx_resolution, (nanos_t)1),
        .fit = two_hosts ? 0 : fit_error(tester, &flow->spec),
        .rate = two_hosts ? 0 : (nanos_t)ceil(rate * (double)RTE_MAX(delay, (nanos_t)0)),
        .sync = two_hosts ? sync_error(part) : 0,
    };
}

nanos_t uncertainty_total(const struct clock_budget *budget)
{
    if (budget->sync == NANOS_UNDEFINED)
        return NANOS_UNDEFINED;
    return budget->tx_resolution + budget->rx_resolution + budget->fit + budget->rate +
           budget->sync;
}

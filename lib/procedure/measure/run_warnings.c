#include "procedure/measure/run_warnings.h"

#include <inttypes.h>
#include <math.h>

#include "packet/icmp.h"
#include "packet/twamp/twamp.h"
#include "procedure/measure/queries.h"
#include "procedure/measure/session_json.h"
#include "procedure/measure/uncertainty.h"
#include "result/json.h"
#include "result/verdict/validity.h"

/* A load is said to be above the one asked for from this factor on. */
#define NOTABLE_EXCESS 1.01

static void on_tester(const struct round *round, const struct tester_counts *counts,
                      struct warnings *warnings)
{
    const struct port_counters *port = &counts->port;
    const struct tester *tester = round->measurement->tester;
    struct tester_watch watch = round_watch(round);

    if (port->rx_dropped)
        warnings_add(warnings,
                     "the tester itself dropped %" PRIu64 " arriving frames, so that many losses "
                     "may not be the path's; lower the rate or give it more CPUs",
                     port->rx_dropped);
    if (counts->engine[COUNTER_ANSWERS_DROPPED])
        warnings_add(warnings,
                     "the tester itself dropped %" PRIu64 " replies before it could match them, so "
                     "that many losses may not be the path's; lower the rate",
                     counts->engine[COUNTER_ANSWERS_DROPPED]);
    if (port->tx_dropped)
        warnings_add(warnings,
                     "this host dropped %" PRIu64 " frames before they left, so that many losses "
                     "may not be the path's; lower the rate",
                     port->tx_dropped);
    if (port->tx_backlogs)
        warnings_add(warnings,
                     "frames queued inside the NIC after their send stamps; they are untimed from "
                     "when that was seen, and the delays just before are too long. Its wire is "
                     "slower than its speed says, or paused; lower the rate");
    if (port->pause_frames)
        warnings_add(warnings,
                     "%" PRIu64 " PAUSE frames passed on the link, which can hide loss and add "
                     "delay; turn flow control off at both ends, for each priority too",
                     port->pause_frames);
    if (port->rx_errors)
        warnings_add(warnings,
                     "%" PRIu64 " frames arrived with a bad FCS or length; check the "
                     "cable and the MTU",
                     port->rx_errors);
    for (unsigned i = 0; i < tester->port_count; i++)
        if (watch.link_was_down[i])
            warnings_add(warnings, "the link of port %s went down during the run",
                         tester_port(tester, i)->name);
    if (watch.clock.step)
        warnings_add(warnings,
                     "the system clock was stepped by %s; that does not affect delays within this "
                     "host, but times of day and one-way delays to another host are off by as much",
                     nanos_text(watch.clock.step).text);
}

static void on_stamp_faults(const struct port_counters *port, struct trial_result *result)
{
    struct warnings *warnings = &result->warnings;
    bool untimed = false;

    /* A port also counts the frames that are no test packets, such as TWAMP-Control's. */
    for (unsigned i = 0; i < result->stream_count; i++)
        untimed |= result->streams[i]->arrived_untimed > 0;
    if ((untimed && port->rx_stamps_missing) || port->rx_stamps_rejected)
        warnings_add(warnings,
                     "%" PRIu64 " receive stamps were missing and %" PRIu64
                     " out of range, and none "
                     "of them was used; if that is most, use --timestamps software",
                     port->rx_stamps_missing, port->rx_stamps_rejected);
    if (port->tx_stamps_missing || port->tx_stamps_rejected)
        warnings_add(warnings,
                     "%" PRIu64 " send stamps were missing and %" PRIu64 " stale or out of range, "
                     "and none of them was used; if that is most, lower the rate or use "
                     "--timestamps software",
                     port->tx_stamps_missing, port->tx_stamps_rejected);
    if (port->clock_faults)
        warnings_add(warnings,
                     "a NIC's clock stepped or stopped during the run, so delays and losses "
                     "around that moment may be the tester's; find what else sets that clock, "
                     "and repeat the run");
}

static void on_sending(const struct flow *flow, const struct stream_result *stream, bool stopped,
                       struct warnings *warnings)
{
    const struct send_error *sending = &flow->flow_stats->send_error;
    const char *name = flow->spec.settings->name;
    uint64_t not_sent = stream->sending.not_sent;
    nanos_t lag = llround(doubt_lag(stream) * SECOND);

    if (not_sent)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " packets were due but not sent, so the load was less "
                     "than asked for; lower the rate or give the tester more CPUs",
                     name, not_sent);
    else if (lag > 0 && !stopped)
        warnings_add(warnings,
                     "stream %s: the sender ended %s behind its schedule, so the load was less "
                     "than asked for; lower the rate or give the tester more CPUs",
                     name, nanos_text(lag).text);
    if (sending->has_schedule && sending->replay.poisson &&
        !poisson_check_passes(&sending->poisson))
        warnings_add(warnings,
                     "stream %s: the send times failed the Anderson-Darling test in %" PRIu64
                     " of %" PRIu64 " blocks, so this is not a Poisson sample; lower the rate or "
                     "isolate the worker's CPU",
                     name, sending->poisson.failed, sending->poisson.blocks);
}

static void on_truncation(const struct flow *flow, struct warnings *warnings)
{
    const struct stream_settings *stream = flow->spec.settings;
    double asked = flow->spec.pps;

    if (stream->trunc == NANOS_UNDEFINED || asked == 0)
        return;

    double pps = asked / -expm1(-asked * (double)stream->trunc / SECOND);
    if (pps > asked * NOTABLE_EXCESS)
        warnings_add(warnings,
                     "stream %s: trunc shortens enough gaps to raise the mean rate to %.4g packets "
                     "a second; raise trunc to five mean gaps or more",
                     stream->name, pps);
}

/* RFC 5357 4.2.1: a reply has a least size, which short requests do not reach. */
void run_warnings_of_load(const struct measurement *measurement, struct warnings *warnings)
{
    double share = 0;

    for (unsigned i = 0; i < measurement->trial.flow_count; i++) {
        const struct flow_spec *spec = &measurement->newest[i]->flow->spec;
        const struct stream_settings *stream = spec->settings;
        const struct port_info *port = tester_port(measurement->tester, spec->rx_port);
        double bytes = stream_mean_frame_size(stream) + LINE_OVERHEAD;

        if (spec->peer != PEER_REFLECTOR || !port->has_wire || !port->speed_bps)
            continue;
        for (unsigned s = 0; stream->protocol == PROTOCOL_TWAMP && s < stream->size_count; s++)
            bytes += fmax(TWAMP_REPLY_SIZE - stream->payload_sizes[s], 0) / stream->size_count;
        share += spec->pps * bytes * 8 / (double)port->speed_bps;
    }
    if (share > NOTABLE_EXCESS)
        warnings_add(warnings,
                     "replies are longer than these requests and need %.4g%% of the line, so they "
                     "queue or are lost on the way back; lower the rate or raise frame_size",
                     100 * share);
}

static void on_stamps(const struct stream_part *part, struct warnings *warnings)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    const struct tester *tester = measurement->tester;
    const char *name = flow->spec.settings->name;
    nanos_t stall = round_watch(part->round).longest_stall;

    if (tester_port(tester, flow->spec.rx_port)->rx_source == STAMP_SOFTWARE &&
        stall >= flow->spec.settings->tmax / 2)
        warnings_add(warnings,
                     "stream %s: the tester stalled for %s, which can make packets seem later than "
                     "Tmax; raise tmax or isolate the worker's CPU",
                     name, nanos_text(stall).text);
}

/* Where nothing came back, path.silence tells of the ICMP errors. */
static void on_path(const struct flow *flow, bool silent, struct warnings *warnings)
{
    const struct path_evidence *path = &flow->flow_stats->path;
    const struct stream_settings *stream = flow->spec.settings;
    uint64_t others = path->dscps & ~session_expected_dscps(flow);

    if (others)
        warnings_add(warnings, "stream %s: packets left with DSCP %u and arrived with DSCP %d",
                     stream->name, stream->dscp, __builtin_ctzll(others));
    for (unsigned i = 0; i < path->icmp_error_kinds && !silent; i++) {
        const struct icmp_error_count *errors = &path->icmp_error_counts[i];
        struct ip_address from = ip_address_from(stream->ip_version, errors->from);

        warnings_add(warnings,
                     "stream %s: %s answered %" PRIu64 " packets with the ICMP error '%s'",
                     stream->name, ip_address_text(&from).text, errors->count,
                     icmp_error_reason(stream->ip_version, errors->type, errors->code));
    }
}

static void on_clocks(const struct stream_part *part, struct warnings *warnings)
{
    const struct flow *flow = part->flow;
    const struct path_evidence *path = &flow->flow_stats->path;
    bool synchronized = round_watch(part->round).clock.sync.synchronized;

    if (!path->peer_replied)
        return;
    if (!synchronized || path->peer_unsynchronized)
        warnings_add(warnings,
                     "%s not synchronized, so one-way delays hold an unknown clock offset; round "
                     "trips and delay variation do not. Run NTP or PTP, or give --clock-error",
                     synchronized                ? "the reflector's clock is"
                     : path->peer_unsynchronized ? "this host's clock and the reflector's are"
                                                 : "this host's clock is");
    else if (uncertainty_is_disproved(part))
        warnings_add(
            warnings,
            "the two clocks differ by more than the error that they claim, so they count "
            "as not synchronized; one-way delays hold that offset, but round trips do not");
}

void run_warnings_of_part(const struct stream_part *part, const struct stream_result *stream,
                          struct warnings *warnings)
{
    on_sending(part->flow, stream, part->round->cut_short, warnings);
    on_truncation(part->flow, warnings);
    on_stamps(part, warnings);
    on_path(part->flow, json_at(stream->description, "path.silence") != NULL, warnings);
    on_clocks(part, warnings);
    queries_warn(part->flow, warnings);
    session_warn(part, warnings);
}

void run_warnings_of_round(const struct round *round, struct trial_result *result)
{
    struct tester_counts counts = tester_counts_since(round->measurement->tester, &round->before);

    on_tester(round, &counts, &result->warnings);
    on_stamp_faults(&counts.port, result);
}

#include "procedure/measure/context.h"

#include <math.h>

#include "metrics/summary.h"
#include "packet/icmp.h"
#include "procedure/measure/queries.h"
#include "procedure/measure/session_json.h"
#include "procedure/measure/uncertainty.h"
#include "result/json.h"
#include "result/result.h"
#include "settings/table.h"

/* A sender gets this long to catch up at the end of a run, but none when it is stopped. So what was
 * due this shortly before a stop is no shortfall. */
#define STOP_GRACE (100 * MILLISECOND)

/* In a plain run, a packet that is later than this and than the mean gap left in a burst. */
#define STALL_TOLERANCE (10 * MILLISECOND)

static json_t *address_json(const struct ip_address *address)
{
    return address->version ? json_string(ip_address_text(address).text) : json_null();
}

/* One size is a number, and a mix is a list. */
static json_t *sizes_json(const uint16_t *sizes, unsigned count)
{
    json_t *list = count == 1 ? json_integer(sizes[0]) : json_array();

    for (unsigned i = 0; count > 1 && i < count; i++)
        json_array_append_new(list, json_integer(sizes[i]));
    return list;
}

static json_t *members_json(uint64_t set)
{
    json_t *list = json_array();

    for (; set; set &= set - 1)
        json_array_append_new(list, json_integer(__builtin_ctzll(set)));
    return list;
}

/* given is the stream's entry in the pipeline, which has the words for its settings. With spread,
 * src_port is the first of that many. */
static json_t *type_p_json(const struct flow *flow, const json_t *given)
{
    const struct stream_settings *stream = flow->spec.settings;
    const struct probe_spec *probe = &flow->spec.probe;
    json_t *vlans = json_array();
    json_t *labels = json_array();

    for (unsigned i = 0; i < stream->vlan_count; i++)
        json_array_append_new(vlans, json_integer(stream->vlans[i]));
    for (unsigned i = 0; i < stream->label_count; i++)
        json_array_append_new(labels, json_integer(stream->labels[i]));
    return json_pack("{sn si so so si si si si si so si so so so sO? so*}", "protocol",
                     "ip_version", probe->route.dst.version, "src", address_json(&probe->route.src),
                     "dst", address_json(&probe->route.dst), "src_port", probe->src_port,
                     "dst_port", probe->dst_port, "dscp", stream->dscp, "ecn", stream->ecn, "ttl",
                     stream->ttl, "vlan", vlans, "pcp", stream->pcp, "mpls", labels, "frame_size",
                     sizes_json(stream->frame_sizes, stream->size_count), "payload_size",
                     sizes_json(stream->payload_sizes, stream->size_count), "padding",
                     json_at(given, "padding"), "spread",
                     stream->spread > 1 ? json_integer(stream->spread) : NULL);
}

static json_t *ttl_json(struct ttl_range range)
{
    if (range.lowest > range.highest)
        return json_null();
    return json_pack("{si si}", "min", range.lowest, "max", range.highest);
}

/* Routers on the way out. A loopback's packets have been there and back. */
static json_t *hops_json(const struct flow *flow)
{
    const struct path_evidence *path = &flow->flow_stats->path;
    struct ttl_range range = flow->spec.peer == PEER_REFLECTOR ? path->forward_ttl : path->ttl;
    int hops = flow->spec.settings->ttl - range.highest;

    if (flow->spec.peer == PEER_LOOPBACK || range.lowest != range.highest || hops < 0)
        return json_null();
    return json_integer(hops);
}

static json_t *icmp_errors_json(const struct flow *flow)
{
    const struct path_evidence *path = &flow->flow_stats->path;
    unsigned version = flow->spec.probe.route.dst.version;
    json_t *list = json_array();

    for (unsigned i = 0; i < path->icmp_error_kinds; i++) {
        const struct icmp_error_count *errors = &path->icmp_error_counts[i];
        struct ip_address from = ip_address_from(version, errors->from);

        json_array_append_new(list,
                              json_pack("{so si si ss so* so}", "from", address_json(&from), "type",
                                        errors->type, "code", errors->code, "reason",
                                        icmp_error_reason(version, errors->type, errors->code),
                                        "mtu", errors->mtu ? json_integer(errors->mtu) : NULL,
                                        "count", json_count(errors->count)));
    }
    return list;
}

static json_t *peer_clock_json(const struct path_evidence *path)
{
    if (!path->peer_replied)
        return json_null();
    return json_pack("{sb so}", "synchronized", !path->peer_unsynchronized, "error_estimate_ns",
                     json_nanos(path->peer_error));
}

static json_t *path_json(const struct stream_part *part)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    const struct frame_route *route = &flow->spec.probe.route;
    const struct path_evidence *path = &flow->flow_stats->path;

    return json_pack("{sn sn sO? so ss ss sn so so so so so so so}", "port", "rx_port", "peer",
                     json_at(part->round->pipeline, "peer"), "gateway",
                     address_json(&measurement->setups[flow->index].gateway), "src_mac",
                     mac_address_text(&route->src_mac).text, "dst_mac",
                     mac_address_text(&route->dst_mac).text, "link_speed_bps", "hops",
                     hops_json(flow), "received_ttl", ttl_json(path->ttl), "reflector_ttl",
                     ttl_json(path->forward_ttl), "received_dscp", members_json(path->dscps),
                     "received_ecn", members_json(path->ecns), "icmp_errors",
                     icmp_errors_json(flow), "peer_clock", peer_clock_json(path));
}

uint64_t context_not_sent(const struct measurement *measurement, const struct flow *flow)
{
    nanos_t halted = measurement->halted;

    return flow_not_sent(flow, halted == NANOS_NEVER ? halted : halted - STOP_GRACE);
}

static nanos_t mean_gap(const struct flow *flow)
{
    return flow->spec.pps > 0 ? llround(SECOND / flow->spec.pps) : 0;
}

static double achieved_pps(const struct measurement *measurement, const struct flow *flow)
{
    const struct send_error *sending = &flow->flow_stats->send_error;
    nanos_t end = RTE_MIN(flow->spec.end, measurement->halted);

    /* A count has no set end, so the gaps between its packets give the rate. */
    if (flow->spec.end == NANOS_NEVER)
        return sending->packets < 2 || sending->last == sending->first
                   ? NAN
                   : (double)(sending->packets - 1) * SECOND /
                         (double)(sending->last - sending->first);
    if (end == measurement->halted && sending->packets > 0 && flow->spec.pps > 0)
        end = RTE_MIN(end, RTE_MAX(end - STOP_GRACE, sending->last + mean_gap(flow)));
    end = RTE_MAX(end, sending->last);
    return end > flow->spec.t0 ? (double)sending->packets * SECOND / (double)(end - flow->spec.t0)
                               : NAN;
}

static json_t *send_error_json(const struct send_error *sending)
{
    double mean = sending->errors ? (double)sending->error_sum / (double)sending->errors : NAN;

    return json_pack("{so so so so sn}", "mean", json_rounded(mean, 1), "p50",
                     json_nanos(send_error_percentile(sending, 50)), "p95",
                     json_nanos(send_error_percentile(sending, 95)), "p99",
                     json_nanos(send_error_percentile(sending, 99)), "max");
}

static json_t *poisson_json(const struct send_error *sending)
{
    if (!sending->has_schedule || !sending->replay.poisson)
        return json_null();

    const char *outcome = poisson_check_passes(&sending->poisson) ? "pass" : "fail";
    return json_pack("{so so ss?}", "blocks", json_count(sending->poisson.blocks), "failed",
                     json_count(sending->poisson.failed), "outcome",
                     sending->poisson.blocks ? outcome : NULL);
}

static void describe_sending(const struct stream_part *part, const json_t *given,
                             struct stream_result *stream)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    const struct send_error *errors = &flow->flow_stats->send_error;
    nanos_t tolerance = measurement->in_series ? part->stream.service.stall_tolerance
                                               : RTE_MAX(STALL_TOLERANCE, mean_gap(flow));
    json_t *schedule = json_pack("{sO? sn}", "kind", json_at(given, "schedule"), "requested_pps");

    json_object_set_new(stream->description, "schedule", schedule);
    stream->sending.kind = part->stream.schedule;
    stream->sending.requested_pps = flow->spec.pps > 0 ? flow->spec.pps : INFINITY;
    stream->sending.repeatable = measurement->in_series;
    if (!part->ended)
        return;
    stream->sending.achieved_pps = achieved_pps(measurement, flow);
    stream->sending.not_sent = context_not_sent(measurement, flow);
    stream->sending.sent_late = send_error_count_beyond(errors, tolerance);
    stream->sending.longest_error = errors->error_max;
    stream->sending.stall_tolerance = measurement->in_series ? tolerance : NANOS_UNDEFINED;
    json_object_update_new(schedule,
                           json_pack("{sn sn sn so so}", "achieved_pps", "not_sent", "sent_late",
                                     "send_error_ns", send_error_json(errors), "anderson_darling",
                                     poisson_json(errors)));
}

static void describe_conditions(const struct stream_part *part, struct stream_result *stream)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    const struct tester *tester = measurement->tester;
    const struct port_info *tx = tester_port(tester, flow->spec.tx_port),
                           *rx = tester_port(tester, flow->spec.rx_port);
    struct port_accuracy accuracy = port_accuracy(tester->ports[flow->spec.tx_port]);

    stream->conditions = (struct conditions){
        .recorded = true,
        .simulated = tester_is_simulated(tester),
        .two_ports = *measurement->settings->rx_port,
        .port = tx->name,
        .rx_port = rx->name,
        .loopback = measurement->settings->loopback ? tx->loopback : NULL,
        .tx_stamps = stamp_source_name(tx->tx_source),
        .rx_stamps = stamp_source_name(rx->rx_source),
        .protocol = protocol_names[part->stream.protocol],
        .auth_mode = auth_mode_name(part->stream.twamp.auth_mode),
        .burst = part->stream.burst,
        .link_speed_bps = tx->speed_bps ? tx->speed_bps : COUNT_UNKNOWN,
        .fec = tx->fec,
        .size_count = part->stream.size_count,
        .total_pps = part->total_pps,
    };
    memcpy(stream->conditions.frame_sizes, part->stream.frame_sizes,
           sizeof(part->stream.frame_sizes));
    if (tx->tx_source != STAMP_LATCHED)
        return;
    stream->latch_spread = accuracy.latch_spread;
    json_object_set_new(json_at(stream->description, "timestamps"), "latch",
                        json_pack("{so so sn}", "samples", json_count(accuracy.latch_samples),
                                  "correction_ns", json_nanos(accuracy.latch_correction),
                                  "spread_ns"));
}

static nanos_t wait_percentile(const uint64_t *waits, double frames, double percent)
{
    unsigned bin = 0;

    for (uint64_t seen = waits[0]; seen == 0 || (double)seen < frames * (percent / 100);)
        seen += waits[++bin];
    return wait_bin_top(bin);
}

/* No packet waited for longer than its whole delay, as it was before `removed` came off. */
static nanos_t wait_within(nanos_t wait, nanos_t delay, nanos_t removed)
{
    return delay == NANOS_UNDEFINED ? wait : RTE_MIN(wait, RTE_MAX(delay + removed, (nanos_t)0));
}

/* The terms of this run that a calibration's e cannot know. */
static void describe_clocks(const struct stream_part *part, struct stream_result *stream)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    struct tester_counts counts = tester_counts_since(measurement->tester, &part->round->before);
    const struct meter *meter = flow->flow_stats->meter;
    enum direction direction = stream_main_direction(stream);
    const struct delay_figures *delay = &meter_summary(meter, direction)->figures.delay;
    nanos_t removed = part->config.systematic_error[direction];
    const uint64_t *waits = counts.waits;
    double frames = 0, sum = 0;

    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (meter_summary(meter, d))
            stream->calibration.directions[d].budget = uncertainty_budget(part, d);
    stream->clock = stream->calibration.directions[direction].budget;
    for (unsigned bin = 0; bin < WAIT_BINS; bin++) {
        frames += (double)waits[bin];
        sum += waits[bin] ? (double)waits[bin] * (double)wait_bin_top(bin) : 0;
    }

    bool waited = frames > 0 &&
                  tester_port(measurement->tester, flow->spec.rx_port)->rx_source == STAMP_SOFTWARE;
    json_object_set_new(stream->description, "clock",
                        json_pack("{sn sn so}", "fit_ns", "rate_ns", "rx_wait_ns",
                                  waited ? json_object() : json_null()));
    /* The longest wait may be that of a packet which it made late, and so has no delay. */
    if (waited)
        stream->rx_wait = (struct rx_wait){
            wait_within(wait_percentile(waits, frames, 0), delay->min, removed),
            wait_within(llround(sum / frames), delay->mean.whole, removed),
            wait_within(wait_percentile(waits, frames, 95),
                        meter_quantile(meter, direction, 95, LOSSES_LEFT_OUT), removed),
            wait_within(wait_percentile(waits, frames, 99),
                        meter_quantile(meter, direction, 99, LOSSES_LEFT_OUT), removed),
            wait_percentile(waits, frames, 100),
        };
}

struct stream_result *context_of_part(const struct stream_part *part, bool own_times)
{
    const struct measurement *measurement = part->round->measurement;
    const struct flow *flow = part->flow;
    json_t *given = settings_stream_to_json(measurement->settings, &part->stream);
    struct stream_result *stream = stream_result_create(
        json_pack("{ss so so s{} s{so} sn so sO*}", "name", part->stream.name, "type_p",
                  type_p_json(flow, given), "path", path_json(part), "timestamps", "tester",
                  "foreign", json_count(flow->flow_stats->foreign), "clock", "session",
                  session_json(part), "settings", own_times ? given : NULL));

    if (stream) {
        stream->name = json_text_at(stream->description, "name", "?");
        stream->has_own_times = own_times;
        stream->t0 = part->config.t0;
        stream->tf = NANOS_UNDEFINED;
        stream->two_clocks = part->config.kind == METER_REFLECTED;
        stream->sla = part->stream.sla;
        stream->config = part->config;
        if (flow->flow_stats->path.peer_replied)
            stream->peer_error = flow->flow_stats->path.peer_error;
        stream->sent_untimed = flow->flow_stats->sent_untimed;
        stream->arrived_untimed = flow->flow_stats->arrived_untimed;
        describe_sending(part, given, stream);
        describe_conditions(part, stream);
        queries_describe(flow, stream);
        if (part->ended)
            describe_clocks(part, stream);
    }
    json_decref(given);
    return stream;
}

json_t *context_counters(const struct tester_counts *counts, enum counter end)
{
    json_t *counters = json_object();

#define SET(name) json_object_set_new(counters, #name, json_count(counts->port.name));
    PORT_COUNTERS(SET)
#undef SET
    for (enum counter counter = 0; counter < end; counter++)
        json_object_set_new(counters, counter_name(counter), json_count(counts->engine[counter]));
    return counters;
}

static json_t *system_clock_json(const struct clock_watch *clock)
{
    const struct clock_sync *sync = &clock->sync;

    return json_pack("{sb ss? so so so}", "synchronized", sync->synchronized, "source",
                     sync->source, "offset_ns", json_nanos(sync->offset), "uncertainty_ns",
                     json_nanos(sync->uncertainty), "step_ns", json_nanos(clock->step));
}

json_t *context_system_clock(const struct tester *tester)
{
    return system_clock_json(&tester->watch.clock);
}

/* The tester's counts run until the round's last packet has had its Tmax, so a drop early in the
 * next round weighs on both. */
static void describe_faults(const struct round *round, const struct tester_watch *watch,
                            struct trial_result *result)
{
    struct tester_counts counts = tester_counts_since(round->measurement->tester, &round->before);

    counts.engine[COUNTER_FOREIGN] += round->foreign;
    result->faults = (struct tester_faults){
        .rx_dropped = counts.port.rx_dropped,
        .tx_dropped = counts.port.tx_dropped,
        .answers_dropped = counts.engine[COUNTER_ANSWERS_DROPPED],
        .clock_faults = counts.port.clock_faults,
        .sessions_ended = round->measurement->disowned,
        .longest_stall = watch->longest_stall,
    };

    json_t *counters = context_counters(&counts, COUNTER_FIRST_OF_REFLECTOR);
    json_object_set_new(counters, "links_down",
                        json_integer(watch->link_was_down[0] + watch->link_was_down[1]));
    json_object_set_new(result->description, "tester", counters);
}

struct trial_result *context_of_round(const struct round *round, bool ended, struct error *err)
{
    const struct settings *settings = round->measurement->settings;
    struct tester_watch watch = round_watch(round);
    bool two_hosts = false;

    for (unsigned i = 0; i < settings->stream_count; i++)
        two_hosts |=
            settings->peer == PEER_REFLECTOR && !protocol_is_query(settings->streams[i].protocol);

    struct trial_result *result =
        trial_result_create(json_pack("{sO s{sn sn sn ss? so}}", "settings", round->pipeline,
                                      "clock", "synchronized", "time_offset_ns", "uncertainty_ns",
                                      "source", two_hosts ? watch.clock.sync.source : "one host",
                                      "system", system_clock_json(&watch.clock)));
    if (!result) {
        error_no_memory(err);
        return NULL;
    }
    result->procedure = settings->procedure;
    result->simulated = tester_is_simulated(round->measurement->tester);
    result->t0 = round->t0;
    result->time_offset = two_hosts ? watch.clock.sync.offset : 0;
    if (round->clock_is_known || !two_hosts)
        result->clock_uncertainty = round->clock_uncertainty;
    if (ended) {
        result->complete = !round->cut_short;
        result->tf = round->tf;
        describe_faults(round, &watch, result);
    }
    return result;
}

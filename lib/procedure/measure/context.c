#include "procedure/measure/context.h"

#include <math.h>

#include "metrics/summary.h"
#include "packet/icmp.h"
#include "procedure/measure/queries.h"
#include "procedure/measure/session_json.h"
#include "procedure/measure/uncertainty.h"
#include "result/json.h"
#include "result/result.h"
#include "result/verdict/verdict.h"

/* A sender gets this long to catch up at the end of a run, but none when it is stopped. So what was
 * due this shortly before a stop is no shortfall. */
#define STOP_GRACE (100 * MILLISECOND)

/* In a plain run, a packet that is later than this and than the mean gap left in a burst. */
#define STALL_TOLERANCE (10 * MILLISECOND)

/* Only what json_int_t can hold is ever counted. */
static json_t *count_json(uint64_t count)
{
    return json_integer((json_int_t)count);
}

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

/* given is the stream's entry in the pipeline, which has the words for its settings. */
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
    return json_pack("{sO? si so so si si si si si so si so so so sO?}", "protocol",
                     json_at(given, "protocol"), "ip_version", probe->route.dst.version, "src",
                     address_json(&probe->route.src), "dst", address_json(&probe->route.dst),
                     "src_port", probe->src_port, "dst_port", probe->dst_port, "dscp", stream->dscp,
                     "ecn", stream->ecn, "ttl", stream->ttl, "vlan", vlans, "pcp", stream->pcp,
                     "mpls", labels, "frame_size",
                     sizes_json(stream->frame_sizes, stream->size_count), "payload_size",
                     sizes_json(stream->payload_sizes, stream->size_count), "padding",
                     json_at(given, "padding"));
}

static json_t *spread_type_p_json(const struct flow *flow, const json_t *given)
{
    json_t *type_p = type_p_json(flow, given);

    /* src_port is then the first of that many. */
    if (flow->spec.settings->spread > 1)
        json_object_set_new(type_p, "spread", json_integer(flow->spec.settings->spread));
    return type_p;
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
        const struct icmp_error_count *icmp_error_count = &path->icmp_error_counts[i];
        struct ip_address from = ip_address_from(version, icmp_error_count->from);

        json_array_append_new(
            list,
            json_pack("{so si si ss so* so}", "from", address_json(&from), "type",
                      icmp_error_count->type, "code", icmp_error_count->code, "reason",
                      icmp_error_reason(version, icmp_error_count->type, icmp_error_count->code),
                      "mtu", icmp_error_count->mtu ? json_integer(icmp_error_count->mtu) : NULL,
                      "count", count_json(icmp_error_count->count)));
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

static json_t *path_json(const struct measurement *measurement, const struct flow *flow,
                         const json_t *pipeline)
{
    const struct port_info *port = tester_port(measurement->tester, flow->spec.tx_port);
    const struct frame_route *route = &flow->spec.probe.route;
    const struct path_evidence *path = &flow->flow_stats->path;

    return json_pack(
        "{ss ss sO? so ss ss so ss* so so so so so so so}", "port", port->name, "rx_port",
        tester_port(measurement->tester, flow->spec.rx_port)->name, "peer",
        json_at(pipeline, "peer"), "gateway",
        address_json(&measurement->setups[flow->index].gateway), "src_mac",
        mac_address_text(&route->src_mac).text, "dst_mac", mac_address_text(&route->dst_mac).text,
        "link_speed_bps", port->speed_bps ? count_json(port->speed_bps) : json_null(), "loopback",
        measurement->settings->loopback ? port->loopback : NULL, "hops", hops_json(flow),
        "received_ttl", ttl_json(path->ttl), "reflector_ttl", ttl_json(path->forward_ttl),
        "received_dscp", members_json(path->dscps), "received_ecn", members_json(path->ecns),
        "icmp_errors", icmp_errors_json(flow), "peer_clock", peer_clock_json(path));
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

double context_achieved_pps(const struct measurement *measurement, const struct flow *flow)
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

    return json_pack("{so so so so so}", "mean", json_rounded(mean, 1), "p50",
                     json_nanos(send_error_percentile(sending, 50)), "p95",
                     json_nanos(send_error_percentile(sending, 95)), "p99",
                     json_nanos(send_error_percentile(sending, 99)), "max",
                     json_nanos(sending->error_max));
}

static json_t *poisson_json(const struct send_error *sending)
{
    if (!sending->has_schedule || !sending->replay.poisson)
        return json_null();

    const char *outcome = poisson_check_passes(&sending->poisson) ? "pass" : "fail";
    return json_pack("{so so ss?}", "blocks", count_json(sending->poisson.blocks), "failed",
                     count_json(sending->poisson.failed), "outcome",
                     sending->poisson.blocks ? outcome : NULL);
}

static json_t *schedule_json(const struct measurement *measurement, const struct flow *flow,
                             const json_t *given)
{
    json_t *schedule = json_pack("{sO? so}", "kind", json_at(given, "schedule"), "requested_pps",
                                 json_rounded(flow->spec.pps > 0 ? flow->spec.pps : NAN, 6));
    nanos_t tolerance = RTE_MAX(STALL_TOLERANCE, mean_gap(flow));

    if (measurement->ended)
        json_object_update_new(
            schedule,
            json_pack("{so so so so so}", "achieved_pps",
                      json_rounded(context_achieved_pps(measurement, flow), 6), "not_sent",
                      count_json(context_not_sent(measurement, flow)), "sent_late",
                      count_json(send_error_count_beyond(&flow->flow_stats->send_error, tolerance)),
                      "send_error_ns", send_error_json(&flow->flow_stats->send_error),
                      "anderson_darling", poisson_json(&flow->flow_stats->send_error)));
    return schedule;
}

static json_t *timestamps_json(const struct tester *tester, const struct flow *flow)
{
    const struct port_info *tx = tester_port(tester, flow->spec.tx_port);
    struct port_accuracy accuracy = port_accuracy(tester->ports[flow->spec.tx_port]);
    json_t *latch = NULL;

    if (tx->tx_source == STAMP_LATCHED)
        latch = json_pack("{so so so}", "samples", count_json(accuracy.latch_samples),
                          "correction_ns", json_nanos(accuracy.latch_correction), "spread_ns",
                          json_nanos(accuracy.latch_spread));
    return json_pack("{ss ss so*}", "tx", stamp_source_name(tx->tx_source), "rx",
                     stamp_source_name(tester_port(tester, flow->spec.rx_port)->rx_source), "latch",
                     latch);
}

static nanos_t wait_percentile(const uint64_t *waits, double frames, double percent)
{
    unsigned bin = 0;

    for (uint64_t seen = waits[0]; seen == 0 || (double)seen < frames * (percent / 100);)
        seen += waits[++bin];
    return wait_bin_top(bin);
}

/* No packet waited for longer than its whole delay, as it was before `removed` came off. */
static json_t *wait_json(nanos_t wait, nanos_t delay, nanos_t removed)
{
    return json_nanos(
        delay == NANOS_UNDEFINED ? wait : RTE_MIN(wait, RTE_MAX(delay + removed, (nanos_t)0)));
}

static json_t *rx_wait_json(const struct measurement *measurement, const struct flow *flow)
{
    const uint64_t *waits = measurement->counted.waits;
    double frames = 0, sum = 0;

    for (unsigned bin = 0; bin < WAIT_BINS; bin++) {
        frames += (double)waits[bin];
        sum += waits[bin] ? (double)waits[bin] * (double)wait_bin_top(bin) : 0;
    }
    if (frames == 0 ||
        tester_port(measurement->tester, flow->spec.rx_port)->rx_source != STAMP_SOFTWARE)
        return json_null();

    const struct meter_config *config = &measurement->configs[flow->index];
    const struct meter *meter = flow->flow_stats->meter;
    enum direction direction = result_main_direction(config->kind);
    const struct delay_figures *delay = &meter_summary(meter, direction)->figures.delay;
    nanos_t removed = config->systematic_error[direction];

    /* The longest wait may be that of a packet which it made late, and so has no delay. */
    return json_pack("{so so so so so}", "min",
                     wait_json(wait_percentile(waits, frames, 0), delay->min, removed), "mean",
                     wait_json(llround(sum / frames), delay->mean.whole, removed), "p95",
                     wait_json(wait_percentile(waits, frames, 95),
                               meter_quantile(meter, direction, 95, LOSSES_LEFT_OUT), removed),
                     "p99",
                     wait_json(wait_percentile(waits, frames, 99),
                               meter_quantile(meter, direction, 99, LOSSES_LEFT_OUT), removed),
                     "max", json_nanos(wait_percentile(waits, frames, 100)));
}

/* The terms of this run that a calibration's e cannot know. */
static json_t *stream_clock_json(const struct measurement *measurement, const struct flow *flow)
{
    if (!measurement->ended)
        return json_null();

    struct clock_budget budget = uncertainty_budget(
        measurement, flow, result_main_direction(measurement->configs[flow->index].kind));

    return json_pack("{so so so}", "fit_ns", json_nanos(budget.fit), "rate_ns",
                     json_nanos(budget.rate), "rx_wait_ns", rx_wait_json(measurement, flow));
}

static json_t *stream_json(const struct measurement *measurement, const struct flow *flow,
                           const json_t *pipeline)
{
    const json_t *given = json_array_get(json_at(pipeline, "streams"), flow->index);
    const struct flow_stats *flow_stats = flow->flow_stats;
    json_t *stream = json_pack(
        "{ss so so so so s{so so so}}", "name", flow->spec.settings->name, "type_p",
        spread_type_p_json(flow, given), "path", path_json(measurement, flow, pipeline), "schedule",
        schedule_json(measurement, flow, given), "timestamps",
        timestamps_json(measurement->tester, flow), "tester", "foreign",
        count_json(flow_stats->foreign), "sent_untimed", count_json(flow_stats->sent_untimed),
        "arrived_untimed", count_json(flow_stats->arrived_untimed));

    json_object_set_new(stream, "clock", stream_clock_json(measurement, flow));
    json_object_set_new(stream, "sla", verdict_limits(&flow->spec.settings->sla));
    json_object_set_new(stream, "session", session_json(measurement, flow));
    queries_describe(flow, stream);
    return stream;
}

json_t *context_counters(const struct tester_counts *counts, enum counter end)
{
    json_t *counters = json_object();

#define SET(name) json_object_set_new(counters, #name, count_json(counts->port.name));
    PORT_COUNTERS(SET)
#undef SET
    for (enum counter counter = 0; counter < end; counter++)
        json_object_set_new(counters, counter_name(counter), count_json(counts->engine[counter]));
    return counters;
}

static json_t *tester_json(const struct measurement *measurement)
{
    struct tester_counts counts = measurement->counted;
    const struct tester *tester = measurement->tester;

    if (!measurement->ended)
        return json_null();
    for (unsigned i = 0; i < measurement->trial.flow_count; i++)
        counts.engine[COUNTER_FOREIGN] += measurement->trial.flows[i]->flow_stats->foreign;

    json_t *json = context_counters(&counts, COUNTER_FIRST_OF_REFLECTOR);
    json_object_set_new(json, "links_down",
                        json_integer(tester->link_was_down[0] + tester->link_was_down[1]));
    json_object_set_new(json, "sessions_ended", json_integer(measurement->disowned));
    json_object_set_new(json, "longest_stall_ns", json_nanos(engine_longest_stall(tester->engine)));
    return json;
}

json_t *context_system_clock(const struct tester *tester)
{
    const struct clock_sync *sync = &tester->clock.sync;

    return json_pack("{sb ss? so so so}", "synchronized", sync->synchronized, "source",
                     sync->source, "offset_ns", json_nanos(sync->offset), "uncertainty_ns",
                     json_nanos(sync->uncertainty), "step_ns", json_nanos(tester->clock.step));
}

static json_t *clock_json(const struct measurement *measurement)
{
    const struct clock_sync *sync = &measurement->tester->clock.sync;
    nanos_t uncertainty = uncertainty_between_clocks(measurement);
    bool two_hosts = false;

    for (unsigned i = 0; i < measurement->settings->stream_count; i++)
        two_hosts |= measurement->settings->peer == PEER_REFLECTOR &&
                     !protocol_is_query(measurement->settings->streams[i].protocol);
    return json_pack("{sb so so ss? so}", "synchronized", uncertainty != NANOS_UNDEFINED,
                     "time_offset_ns", json_nanos(two_hosts ? sync->offset : 0), "uncertainty_ns",
                     json_nanos(uncertainty), "source", two_hosts ? sync->source : "one host",
                     "system", context_system_clock(measurement->tester));
}

json_t *context_of(const struct measurement *measurement)
{
    json_t *pipeline = settings_to_json(measurement->settings);
    json_t *streams = json_array();

    for (unsigned i = 0; i < measurement->trial.flow_count; i++) {
        if (json_array_append_new(
                streams, stream_json(measurement, measurement->trial.flows[i], pipeline))) {
            json_decref(streams);
            json_decref(pipeline);
            return NULL;
        }
    }
    return json_pack("{sO? sb so so so so}", "procedure", json_at(pipeline, "procedure"),
                     "simulated", tester_is_simulated(measurement->tester), "settings", pipeline,
                     "clock", clock_json(measurement), "tester", tester_json(measurement),
                     "streams", streams);
}

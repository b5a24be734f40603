#include "engine/flow.h"

#include <rte_malloc.h>
#include <stdlib.h>

#define PADDING_PURPOSE 0xbadd

static const struct protocol_ops *protocol_ops_for(const struct flow_spec *spec)
{
    if (protocol_is_query(spec->settings->protocol))
        return spec->settings->protocol == PROTOCOL_DNS ? &dns_ops : &icmp_ops;
    return packet_format_is_plain(&spec->format) ? &twamp_ops : &twamp_extended_ops;
}

static struct schedule schedule_for(const struct flow_spec *spec)
{
    const struct stream_settings *stream = spec->settings;

    if (spec->pps == 0)
        return (struct schedule){.next = spec->t0};
    if (stream->schedule == SCHEDULE_SEND_ON_RECEIVE)
        return (struct schedule){.next = spec->t0, .period = llround(SECOND / spec->pps)};
    if (stream->schedule == SCHEDULE_POISSON)
        return schedule_poisson(spec->t0, spec->pps, stream->trunc, stream->seed);

    /* The first flow of a chain has had the random start. A successor must not pause for another.
     */
    bool would_pause = spec->is_successor && (double)stream->start_window * spec->pps > SECOND;
    return schedule_periodic(spec->t0, spec->pps,
                             would_pause ? NANOS_UNDEFINED : stream->start_window, stream->seed);
}

static struct schedule subflow_schedule(const struct flow_spec *spec)
{
    unsigned subflows = spec->settings->spread;

    if (subflows == 1 || spec->pps == 0)
        return schedule_for(spec);
    return schedule_share(schedule_for(spec), spec->t0, spec->subflow, subflows);
}

static uint64_t subflow_count(const struct flow_spec *spec)
{
    unsigned subflows = spec->settings->spread;

    if (spec->count == UINT64_MAX)
        return spec->count;
    return spec->count / subflows + (spec->subflow < spec->count % subflows);
}

static int create_stamp_log(struct flow *flow, struct error *err)
{
    const struct stream_settings *stream = flow->spec.settings;

    if (flow->spec.is_successor || protocol_is_query(stream->protocol))
        return 0;
    flow->stamp_log = flow->sender.stamp_log =
        stamp_log_create(flow->spec.pps / stream->spread, stream->tmax, stream->first_seq);
    return flow->stamp_log ? 0 : error_no_memory(err);
}

struct flow *flow_create(const struct flow_spec *spec, uint16_t index,
                         const struct port_info *tx_port, struct error *err)
{
    const struct stream_settings *stream = spec->settings;
    const struct frame_route *route = &spec->probe.route;

    if (stream->spread > 1 && stream->schedule == SCHEDULE_POISSON && spec->pps > 0 &&
        spec->pps * SCHEDULE_LONGEST_MEAN < (double)(stream->spread * SECOND)) {
        error_set(err, STATUS_BAD_INPUT,
                  "spread %u leaves each strand less than a packet an hour; lower it, or raise the "
                  "rate",
                  stream->spread);
        return NULL;
    }

    struct flow *flow =
        rte_zmalloc_socket("flow", sizeof(*flow) + stream->size_count * sizeof(*flow->templates),
                           RTE_CACHE_LINE_SIZE, tx_port->numa_node);

    if (!flow) {
        error_no_memory(err);
        return NULL;
    }
    flow->spec = *spec;
    flow->ops = *protocol_ops_for(spec);
    flow->ops.reassemble |= spec->peer != PEER_SELF;
    flow->began = spec->t0;
    flow->index = flow->stream = index;
    flow->sender = (struct flow_sender){
        .schedule = subflow_schedule(spec),
        .padding = random_seeded(stream->seed, PADDING_PURPOSE + ((uint64_t)spec->subflow << 32)),
        .left = subflow_count(spec),
        .end = spec->end,
        .refused_since = NANOS_NEVER,
        .seq = stream->first_seq,
        .burst = (uint16_t)stream->burst,
        .size_count = (uint16_t)stream->size_count,
        .paced = spec->pps > 0 && stream->schedule != SCHEDULE_SEND_ON_RECEIVE,
        /* Some NICs find the UDP header for themselves, and not behind labels or a second tag. */
        .offload = tx_port->udp_checksum_offload && !route->label_count && route->vlan_count < 2,
    };
    for (unsigned i = 0; i < stream->size_count && !flow->ops.sample_frame; i++) {
        probe_template_init(&flow->templates[i], &spec->probe, stream->payload_sizes[i]);
        flow->fields[i] = mbuf_fields_of(flow->templates[i].length);
    }

    flow->flow_stats =
        flow_stats_create(stream, spec->t0, flow->sender.paced ? &flow->sender.schedule : NULL);
    if (!flow->flow_stats) {
        rte_free(flow);
        error_no_memory(err);
        return NULL;
    }
    flow->flow_stats->tai_less_utc = spec->format.tai_less_utc;
    flow->flow_stats->ops = &flow->ops;
    if (flow->ops.create(flow, tx_port->numa_node, err) || create_stamp_log(flow, err)) {
        flow_destroy(flow);
        return NULL;
    }
    return flow;
}

void flow_destroy(struct flow *flow)
{
    if (!flow)
        return;
    flow->ops.destroy(flow);
    flow_stats_destroy(flow->flow_stats);
    free(flow->stamp_log);
    rte_free(flow);
}

void flow_set_dst_mac(struct flow *flow, const struct mac_address *mac)
{
    flow->spec.probe.route.dst_mac = *mac;
    for (unsigned i = 0; i < flow->sender.size_count; i++)
        memcpy(flow->templates[i].head, mac, sizeof(*mac));
}

void flow_postpone(struct flow *flow)
{
    flow->sender.end = flow->spec.end += flow->sender.schedule.next - flow->spec.t0;
    flow->spec.t0 = flow->sender.schedule.next;
}

static uint64_t not_sent(const struct flow_sender *sender, nanos_t until)
{
    if (!sender->paced)
        return sender->end == NANOS_NEVER && until == NANOS_NEVER ? sender->left : 0;
    if (sender->end < until)
        until = sender->end;
    if (until == NANOS_NEVER)
        return sender->left;
    return RTE_MIN(sender->left, schedule_count_before(sender->schedule, until));
}

uint64_t flow_not_sent(const struct flow *flow, nanos_t until)
{
    return flow->subflows_not_sent + not_sent(&flow->sender, until);
}

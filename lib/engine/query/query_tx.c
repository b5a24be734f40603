/* The sending worker's side of query_tx.h, and the operations of ICMP and DNS. */
#include "engine/query/query_tx.h"

#include <stdlib.h>

#include "clock/host.h"
#include "engine/query/query_rx.h"

#define REPLY_RING 4096
#define ID_PURPOSE 0x1d5
#define ID_RETRY (100 * MICROSECOND)

/* As long as the meter still knows a lost packet as late. */
#define LEAST_LATE_WINDOW (3 * SECOND)

static int init_queries(struct query_tx *query_tx, const struct flow_spec *spec, struct error *err)
{
    const struct stream_settings *stream = spec->settings;
    struct random shuffle = random_seeded(stream->seed, ID_PURPOSE);
    bool dns = stream->protocol == PROTOCOL_DNS;

    query_tx->ids = calloc(1, sizeof(*query_tx->ids));
    if (!query_tx->ids)
        return error_no_memory(err);
    query_ids_init(query_tx->ids, (uint16_t)stream->first_seq, dns ? &shuffle : NULL,
                   stream->tmax + RTE_MAX(stream->tmax, LEAST_LATE_WINDOW));
    query_tx->echo = (struct echo_spec){
        .identifier = spec->probe.src_port,
        .payload = stream->padding == PADDING_ZERO ? ECHO_ZEROS
                   : stream->metric                ? ECHO_CONSTANT
                                                   : ECHO_VARYING,
        /* The identifier is in it so that trials with one seed differ, even through a NAT. */
        .seed = stream->seed ^ spec->probe.src_port,
    };
    return dns ? dns_question_make(stream->qname, stream->qtype, &query_tx->question, err) : 0;
}

/* The wait for a reply is over: it came at this time, or Tmax ran out. */
static void end_wait(struct query_tx *query_tx, nanos_t time)
{
    struct schedule *schedule = &query_tx->flow->sender.schedule;

    schedule->next = RTE_MAX(schedule->next, RTE_MIN(time, query_tx->timeout));
    query_tx->timeout = NANOS_UNDEFINED;
}

static uint16_t admit(struct queue_ctx *ctx, struct flow *flow, uint16_t most)
{
    struct query_tx *query_tx = flow->query_tx;
    struct flow_sender *state = &flow->sender;
    nanos_t now = ctx->worker->now;

    if (query_tx->timeout != NANOS_UNDEFINED) {
        if (now < query_tx->timeout) {
            if (now >= state->end)
                state->schedule.next = state->end;
            return 0;
        }
        end_wait(query_tx, NANOS_NEVER);
    }
    if (state->schedule.next >= state->end)
        return 0;
    if (!query_tx->ids)
        return most;
    most = (uint16_t)query_ids_available(query_tx->ids, most, now);
    state->id_waits += most == 0 && !query_tx->lacks_id;
    query_tx->lacks_id = most == 0;
    return most;
}

/* A scheduling NIC is handed frames early, but a wait must last its whole time. */
static nanos_t next_due(const struct queue_ctx *ctx, const struct flow *flow)
{
    const struct query_tx *query_tx = flow->query_tx;
    nanos_t next = flow->sender.schedule.next;

    if (query_tx->lacks_id)
        return ctx->worker->now + ctx->pacer.lead + ID_RETRY;
    if (query_tx->timeout == NANOS_UNDEFINED)
        return next;
    return RTE_MAX(next, RTE_MIN(query_tx->timeout, flow->sender.end) + ctx->pacer.lead);
}

static uint16_t write_dns(uint8_t *data, const struct flow *flow, uint16_t id)
{
    const struct probe_spec *probe = &flow->spec.probe;
    const struct dns_question *question = &flow->query_tx->question;
    struct frame_view view = frame_write_headers(data, &probe->route, IPPROTO_UDP,
                                                 UDP_SIZE + DNS_HEADER_SIZE + question->size);
    uint8_t *udp = data + view.l4;

    put16(udp, probe->src_port);
    put16(udp + 2, probe->dst_port);
    put16(udp + 4, view.l4_length);
    dns_write_query(udp + UDP_SIZE, id, question);
    frame_set_l4_checksum(&view);
    return view.length;
}

static uint16_t payload_size(const struct flow *flow, unsigned ahead)
{
    return flow->spec.settings
        ->payload_sizes[(flow->sender.size_index + ahead) % flow->sender.size_count];
}

/* Writes the query that is `ahead` packets past the flow's next one, and returns its length. */
static uint16_t write_query(uint8_t *data, const struct flow *flow, uint16_t id, unsigned ahead)
{
    if (flow->spec.settings->protocol == PROTOCOL_DNS)
        return write_dns(data, flow, id);
    return echo_write(data, &flow->spec.probe.route, &flow->query_tx->echo, id,
                      payload_size(flow, ahead));
}

static uint16_t sample_frame(const struct flow *flow, uint8_t *data)
{
    return write_query(data, flow, 0, 0);
}

static void build(struct queue_ctx *ctx, struct flow *flow, struct rte_mbuf **frames,
                  uint16_t count, const nanos_t *due, struct tx_times *tx_times)
{
    for (uint16_t i = 0; i < count; i++)
        frames[i]->pkt_len = frames[i]->data_len =
            write_query(rte_pktmbuf_mtod(frames[i], uint8_t *), flow,
                        query_ids_peek(flow->query_tx->ids, i), i);
    pacer_plan(&ctx->pacer, frames, count, due, ctx->worker->now = host_now(), tx_times);
}

static void await_replies(struct queue_ctx *ctx, struct flow *flow, uint16_t count,
                          const struct tx_times *tx_times)
{
    struct query_tx *query_tx = flow->query_tx;
    struct flow_sender *state = &flow->sender;
    bool dns = flow->spec.settings->protocol == PROTOCOL_DNS;

    for (uint16_t i = 0; query_tx->ids && i < count; i++) {
        uint16_t id = query_ids_take(query_tx->ids, state->seq + i, tx_times->times[i],
                                     dns ? 0 : payload_size(flow, i));

        if (dns)
            recorder_add(&ctx->worker->recorder, (struct record_head){.kind = RECORD_QUERY_ID,
                                                                      .flow = flow->index,
                                                                      .seq = state->seq + i,
                                                                      .time = id});
    }
    if (!query_tx->on_receive)
        return;
    schedule_take(&state->schedule);
    query_tx->timeout = tx_times->times[0] + flow->spec.settings->tmax;
}

/* To the stats lcore, a matched reply is a packet that came back with its number and send time. */
static void record_reply(struct queue_ctx *ctx, const struct flow *flow, const struct query *query,
                         const struct query_reply *reply)
{
    union record_unit *units =
        recorder_add(&ctx->worker->recorder, (struct record_head){.kind = RECORD_ARRIVAL,
                                                                  .untimed = reply->untimed,
                                                                  .count = 1,
                                                                  .flow = flow->index,
                                                                  .seq = query->seq,
                                                                  .time = reply->time});

    units[1].detail.claimed = ntp_from_nanos(query->sent);
    units[1].detail.rcode = reply->rcode;
    units[1].detail.truncated = reply->truncated;
    units[1].detail.ttl = reply->ttl;
    units[1].detail.tos = reply->tos;
}

static void match_reply(struct queue_ctx *ctx, struct query_tx *query_tx,
                        const struct query_reply *reply)
{
    struct flow *flow = query_tx->flow;
    uint32_t seq = reply->number;

    if (reply->mismatched) {
        flow->sender.mismatched++;
        return;
    }
    if (query_tx->ids) {
        const struct query *query =
            query_ids_match(query_tx->ids, (uint16_t)reply->number, reply->time, reply->size);

        if (!query) {
            queue_count(ctx, COUNTER_FOREIGN, 1);
            return;
        }
        record_reply(ctx, flow, query, reply);
        seq = query->seq;
    }
    if (query_tx->timeout != NANOS_UNDEFINED && seq == flow->sender.seq - 1) {
        end_wait(query_tx, reply->time);
        sender_reschedule(&ctx->sender, flow, flow->sender.schedule.next);
    }
}

static unsigned poll_replies(struct queue_ctx *ctx, struct flow *flow, unsigned most)
{
    struct query_reply replies[PROTOCOL_POLL_BUDGET];
    unsigned count = rte_ring_sc_dequeue_burst_elem(flow->query_tx->replies, replies,
                                                    sizeof(*replies), most, NULL);

    for (unsigned i = 0; i < count; i++)
        match_reply(ctx, flow->query_tx, &replies[i]);
    return count;
}

static void take_over(struct flow *flow)
{
    flow->query_tx->flow = flow;
}

int query_tx_create(struct flow *flow, int numa_node, struct error *err)
{
    const struct flow_spec *spec = &flow->spec;
    bool on_receive = spec->settings->schedule == SCHEDULE_SEND_ON_RECEIVE;
    bool has_ids = protocol_is_query(spec->settings->protocol);
    struct query_tx *query_tx = spec->inherited;

    if (!query_tx && !on_receive && !has_ids)
        return 0;
    flow->ops.admit = admit;
    flow->ops.sent = await_replies;
    flow->ops.due = next_due;
    flow->ops.poll = poll_replies;
    flow->ops.take_over = take_over;
    flow->ops.received = has_ids ? NULL : query_rx_received;
    flow->sender.on_receive = query_tx ? query_tx->on_receive : on_receive;
    flow->query_tx = query_tx;
    if (query_tx)
        return 0;

    query_tx = flow->query_tx = calloc(1, sizeof(*query_tx));
    if (!query_tx)
        return error_no_memory(err);
    *query_tx =
        (struct query_tx){.on_receive = on_receive, .flow = flow, .timeout = NANOS_UNDEFINED};
    query_tx->replies =
        ring_create(sizeof(struct query_reply), REPLY_RING, numa_node, RING_F_SC_DEQ, err);
    if (!query_tx->replies)
        return -1;
    return has_ids ? init_queries(query_tx, spec, err) : 0;
}

void query_tx_destroy(struct flow *flow)
{
    dns_log_destroy(flow->flow_stats->dns);
    if (!flow->query_tx || flow->spec.inherited)
        return;
    rte_ring_free(flow->query_tx->replies);
    free(flow->query_tx->ids);
    free(flow->query_tx);
}

const struct protocol_ops icmp_ops = {
    .create = query_tx_create,
    .destroy = query_tx_destroy,
    .sample_frame = sample_frame,
    .build = build,
    .receive_frame = query_rx_frame,
};

const struct protocol_ops dns_ops = {
    .create = query_tx_create,
    .destroy = query_tx_destroy,
    .sample_frame = sample_frame,
    .build = build,
    .receive_frame = query_rx_frame,
    .reassemble = true,
    .record = dns_log_id,
    .on_sent = dns_log_sent,
    .on_arrival = dns_log_reply,
};

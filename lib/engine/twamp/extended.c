#include "engine/twamp/extended.h"

#include <stdlib.h>

#include "clock/host.h"
#include "engine/query/query_tx.h"
#include "engine/rx/rx_loop.h"
#include "engine/slow_path/neighbours.h"
#include "engine/twamp/tlv_stats.h"

static uint8_t *udp_of(const struct flow *flow, struct rte_mbuf *frame)
{
    return rte_pktmbuf_mtod_offset(frame, uint8_t *, flow->templates[0].l4);
}

/* Returns the sum for finish_end(). */
static uint64_t write_request(const struct flow *flow, const struct probe_template *template,
                              const struct request_fields *fields, struct rte_mbuf *frame)
{
    uint8_t *udp = udp_of(flow, frame);

    frame->pkt_len = frame->data_len = template->length;
    memcpy(rte_pktmbuf_mtod(frame, void *), template->head,
           RTE_MAX(template->l4 + UDP_SIZE, MIN_FRAME_LENGTH));
    request_write(&flow->spec.format, flow->spec.packet_auth, fields, udp + UDP_SIZE,
                  get16(udp + 4) - UDP_SIZE);
    return finish_begin(&flow->spec.format, PACKET_REQUEST, udp, template->pseudo_checksum);
}

static void build(struct queue_ctx *ctx, struct flow *flow, struct rte_mbuf **frames,
                  uint16_t count, const nanos_t *due, struct tx_times *tx_times)
{
    struct flow_sender *state = &flow->sender;
    uint64_t sums[PORT_MAX_BURST];
    struct request_fields fields = {
        .estimate = queue_estimate(ctx, false),
        .padding = flow->spec.probe.zero_padding ? NULL : &state->padding,
    };

    for (uint16_t i = 0; i < count; i++) {
        fields.seq = state->seq + i;
        fields.sent = (uint32_t)state->sent + i + 1;
        sums[i] = write_request(flow, &flow->templates[(state->size_index + i) % state->size_count],
                                &fields, frames[i]);
    }
    pacer_plan(&ctx->pacer, frames, count, due, ctx->worker->now = host_now(), tx_times);
    for (uint16_t i = 0; i < count; i++)
        finish_end(&flow->spec.format, flow->spec.packet_auth, PACKET_REQUEST,
                   udp_of(flow, frames[i]), sums[i], tx_times->times[ctx->pacer.spaced ? i : 0]);

    if (stamp_log_is_on(state->stamp_log)) {
        stamp_log_reserve(state->stamp_log, state->seq, count);
        for (uint16_t i = 0; i < count; i++)
            stamp_log_put(state->stamp_log, state->seq + i,
                          tx_times->times[ctx->pacer.spaced ? i : 0]);
    }
    /* Delays count from the recorded time, not from the stamp in the packet. Planning again leaves
     * the time spent on HMAC and encryption out of them. */
    if (!ctx->pacer.scheduled)
        pacer_plan(&ctx->pacer, frames, count, due, ctx->worker->now = host_now(), tx_times);
}

/* Records hold our own stamp in NTP form. */
static uint64_t claimed_stamp(const struct packet_format *format, uint64_t stamp, nanos_t near)
{
    if (!format->ptp)
        return stamp;
    return ntp_from_nanos(twamp_stamp_to_nanos(stamp, ESTIMATE_PTP, near, format->tai_less_utc));
}

/* The general twin of record_reply() in rx/receiver.c. It counts the replies that it refuses. */
PER_PACKET void record_reply(struct recorder *recorder, const struct match *match, uint8_t *payload,
                             nanos_t time, bool untimed)
{
    struct flow *flow = match->flow;
    struct reply_fields reply;
    enum reply_verdict verdict = reply_read(&flow->spec.format, flow->spec.packet_auth, payload,
                                            match->l4_length - UDP_SIZE, &reply);

    if (verdict != REPLY_GOOD) {
        counter_add_shared(verdict == REPLY_TRUNCATED       ? &flow->corrupt
                           : verdict == REPLY_NOT_AUTHENTIC ? &flow->extended.not_authentic
                                                            : &flow->extended.other_session);
        return;
    }

    union record_unit *units =
        recorder_add(recorder, (struct record_head){.kind = RECORD_EXTENDED_REPLY,
                                                    .untimed = untimed,
                                                    .has_sender_ttl = true,
                                                    .sender_ttl = reply.sender_ttl,
                                                    .flow = flow->index,
                                                    .seq = reply.sender_seq,
                                                    .time = time});
    units[1].detail.claimed = claimed_stamp(&flow->spec.format, reply.sender_stamp, time);
    units[1].detail.reflector_seq = reply.seq;
    units[1].detail.estimate = reply.estimate;
    units[1].detail.ttl = match->ttl;
    units[1].detail.tos = match->tos;
    units[2].reflector.received = reply.received;
    units[2].reflector.sent = reply.sent;
    receiver_check_residence(flow, units);
    memcpy(&units[RECORD_REPLY_UNITS], &reply.tlvs, sizeof(reply.tlvs));
}

static unsigned receive_burst(struct queue_ctx *ctx, const struct burst *burst, unsigned at)
{
    return rx_loop(ctx, burst, at, record_reply);
}

static void receive_payload(struct recorder *recorder, const struct match *match, uint8_t *payload,
                            struct rx_info rx)
{
    record_reply(recorder, match, payload, rx.time, rx.untimed);
}

/* Sends the next query that final_query.c wants, if any. */
static void send_final_query(struct flow *flow, struct neighbours *neighbours, uint16_t estimate)
{
    struct tlv_stats *tlv = flow->flow_stats->tlv_stats;

    /* Once a query is wanted, the sender has finished and its state is final. */
    if (tlv->queries_sent >= atomic_load_explicit(&tlv->queries_wanted, memory_order_acquire))
        return;

    struct rte_mbuf *frame = rte_pktmbuf_alloc(port_queue(neighbours->port, 0)->pool);
    if (!frame)
        return;

    struct request_fields fields = {.seq = flow->sender.seq + tlv->queries_sent++,
                                    .estimate = estimate};
    uint64_t sum = write_request(flow, &flow->templates[0], &fields, frame);

    finish_end(&flow->spec.format, flow->spec.packet_auth, PACKET_REQUEST, udp_of(flow, frame), sum,
               host_now());
    neighbours_post(neighbours, frame, frame->data_len);
}

static int create(struct flow *flow, int numa_node, struct error *err)
{
    struct tlv_stats *tlv = flow->flow_stats->tlv_stats = calloc(1, sizeof(*tlv));

    if (!tlv)
        return error_no_memory(err);
    tlv->tlvs = flow->spec.format.tlvs;
    tlv->final_query.accounted_at = NANOS_NEVER;
    if (tlv->tlvs & (TLV_BIT(TLV_FOLLOW_UP) | TLV_BIT(TLV_DIRECT_MEASUREMENT)))
        flow->ops.is_done = final_query_is_done;
    if (flow->spec.peer == PEER_REFLECTOR) {
        flow->ops.receive_burst = receive_burst;
        flow->ops.receive_payload = receive_payload;
    }
    return query_tx_create(flow, numa_node, err);
}

static void destroy(struct flow *flow)
{
    free(flow->flow_stats->tlv_stats);
    query_tx_destroy(flow);
}

/* query_tx_create() does nothing for TWAMP and STAMP unless the schedule is send-on-receive. */
const struct protocol_ops twamp_ops = {.create = query_tx_create, .destroy = query_tx_destroy};

const struct protocol_ops twamp_extended_ops = {
    .create = create,
    .destroy = destroy,
    .control_send = send_final_query,
    .build = build,
    .record = tlv_stats_record,
    .on_accepted = tlv_stats_count,
    .advance = tlv_stats_advance,
    .flush = tlv_stats_flush,
};

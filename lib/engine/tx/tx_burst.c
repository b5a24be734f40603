#include "engine/tx/tx_burst.h"

#include "clock/host.h"
#include "engine/mbuf.h"
#include "packet/twamp/reflect_plain.h"

/* Frames that lack only their send stamp: the UDP header of each, and its checksum so far. */
struct tx_burst {
    struct rte_mbuf *frames[PORT_MAX_BURST];
    uint8_t *udps[PORT_MAX_BURST];
    uint64_t sums[PORT_MAX_BURST];
};

uint16_t tx_burst_size(const struct queue_ctx *ctx, const struct flow *flow)
{
    const struct pacer *pacer = &ctx->pacer;
    uint16_t burst = flow->sender.burst;
    uint64_t most = PORT_MAX_BURST;

    if (pacer->scheduled || port_stamps_later(ctx->queue) || flow->ops.build || flow->ops.sent)
        return burst;
    /* No more than the wire carries away in the time that a backlog may last. */
    for (unsigned i = 0; pacer->spaced && i < flow->sender.size_count; i++)
        most = RTE_MIN(most, ((uint64_t)SOFTWARE_BACKLOG << 32) /
                                 (pacer->byte_time * flow->templates[i].length));
    return (uint16_t)RTE_MAX(most - most % burst, (uint64_t)burst);
}

PER_PACKET void build_one(struct tx_burst *built, size_t i, const struct probe_template *template,
                          const struct mbuf_fields *fields, enum probe_shape shape, uint32_t seq,
                          struct random *padding)
{
    uint8_t *data = mbuf_prepare(built->frames[i], fields);

    built->udps[i] = data + template->l4;
    built->sums[i] = probe_build(template, shape, data, seq + (uint32_t)i, padding);
}

/* The fast twin of the PROBE_ANY loop in build(), for a flow with one small frame size. */
PER_PACKET void build_one_size(struct tx_burst *restrict built, struct flow *flow, size_t count,
                               enum probe_shape shape)
{
    const struct probe_template template = flow->templates[0]; /* in registers */
    const struct mbuf_fields fields = flow->fields[0];
    struct random padding = flow->sender.padding;
    uint32_t seq = flow->sender.seq;

    for (size_t i = 0; i < count; i++)
        build_one(built, i, &template, &fields, shape, seq, &padding);
    flow->sender.padding = padding;
}

static __attribute__((noinline)) void build(struct tx_burst *restrict built, struct flow *flow,
                                            size_t count, uint16_t estimate)
{
    struct flow_sender *state = &flow->sender;
    enum probe_shape shape = state->size_count == 1 ? probe_shape_of(flow->templates) : PROBE_ANY;

    for (unsigned i = 0; unlikely(estimate != state->estimate) && i < state->size_count; i++)
        probe_template_set_estimate(&flow->templates[i], estimate);
    state->estimate = estimate;
    if (shape == PROBE_TINY) {
        build_one_size(built, flow, count, PROBE_TINY);
    } else if (shape == PROBE_SHORT) {
        build_one_size(built, flow, count, PROBE_SHORT);
    } else {
        for (size_t i = 0, size = state->size_index; i < count; i++) {
            build_one(built, i, &flow->templates[size], &flow->fields[size], PROBE_ANY, state->seq,
                      &state->padding);
            size = size + 1 == state->size_count ? 0 : size + 1;
        }
    }
}

/* Leaves the UDP checksum to the NIC, which starts from that of the pseudo-header. */
static void offload_checksums(const struct flow *flow, struct tx_burst *built, uint16_t count)
{
    for (unsigned i = 0, size = flow->sender.size_index; i < count; i++) {
        const struct probe_template *template = &flow->templates[size];
        struct rte_mbuf *frame = built->frames[i];
        bool v4 = template->l4 - template->l3 == IPV4_SIZE;

        frame->ol_flags = RTE_MBUF_F_TX_UDP_CKSUM | (v4 ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6);
        frame->tx_offload =
            rte_mbuf_tx_offload(template->l3, template->l4 - template->l3, UDP_SIZE, 0, 0, 0, 0);
        put_raw16(built->udps[i] + UDP_CHECKSUM, template->pseudo_checksum);
        size = size + 1 == flow->sender.size_count ? 0 : size + 1;
    }
}

static void record_sent(struct recorder *recorder, uint16_t flow, uint32_t seq, unsigned count,
                        nanos_t time, bool untimed)
{
    union record_unit *unit = &recorder->units[recorder->count++];

    record_put(unit, record_tag(RECORD_SENT, flow, (uint8_t)count), seq, time);
    if (unlikely(untimed))
        unit->head.untimed = true;
}

uint16_t tx_burst_submit(struct queue_ctx *ctx, struct flow *flow, unsigned offset,
                         struct rte_mbuf **frames, uint16_t count, struct tx_times *tx_times)
{
    struct recorder *recorder = &ctx->worker->recorder;
    uint32_t seq = flow->sender.seq + offset;
    uint16_t sent = pacer_send(&ctx->pacer, frames, count, tx_times, flow->index, seq);

    if (sent == 0 || port_stamps_later(ctx->queue))
        return sent;
    if (!ctx->pacer.spaced)
        record_sent(recorder, flow->index, seq, sent, tx_times->times[0], false);
    for (unsigned i = 0; ctx->pacer.spaced && i < sent; i++)
        record_sent(recorder, flow->index, seq + i, 1, tx_times->times[i], tx_times->missed);
    return sent;
}

/* The worker's queue on which the flow's packets come back, if that has software stamps; else NULL.
 */
static struct queue_ctx *rx_queue_of(struct worker *worker, const struct flow *flow)
{
    for (unsigned i = 0; i < worker->queue_count && !worker->reflector; i++)
        if (worker->queues[i].port == flow->spec.rx_port && worker->queues[i].software_rx)
            return &worker->queues[i];
    return NULL;
}

/* Between two groups: polls the Rx queue, if any, and reads the clock. */
PER_PACKET nanos_t poll_and_read_clock(struct queue_ctx *rx_ctx)
{
    uint16_t received = rx_ctx ? rx_burst_poll(rx_ctx) : 0;
    nanos_t now = host_now();

    if (received > 0)
        rx_burst_stamp(rx_ctx, received, now);
    return now;
}

/* Sends built frames, each with its own time from the pacer, and returns how many the port took.
 * The clock is read as late as it can be. */
PER_PACKET uint16_t send_planned(struct queue_ctx *ctx, struct flow *flow, struct tx_burst *built,
                                 uint16_t count, const nanos_t *due, struct tx_times *tx_times,
                                 bool logs)
{
    struct worker *worker = ctx->worker;
    struct queue_ctx *rx_ctx = rx_queue_of(worker, flow);

    for (uint16_t sent = 0;;) {
        uint16_t wanted = RTE_MIN(flow->sender.burst, (uint16_t)(count - sent));
        struct rte_mbuf **frames = built->frames + sent;

        worker->now = poll_and_read_clock(sent ? rx_ctx : NULL);
        pacer_plan(&ctx->pacer, frames, wanted, due + sent, worker->now, tx_times);
        for (unsigned i = 0; i < wanted; i++) {
            uint64_t stamp = ntp_in_second(&worker->second, tx_times->times[i]);

            if (logs)
                stamp_log_put(flow->sender.stamp_log, flow->sender.seq + sent + i,
                              tx_times->times[i]);
            if (flow->sender.offload)
                put64(built->udps[sent + i] + UDP_SIZE + TWAMP_STAMP, stamp);
            else
                reflect_stamp(built->udps[sent + i], built->sums[sent + i], stamp);
        }

        uint16_t taken = tx_burst_submit(ctx, flow, sent, frames, wanted, tx_times);
        sent += taken;
        if (taken < wanted || sent == count)
            return sent;
    }
}

/* The fast twin of send_planned() for a port without a wire, where the frames of a group share one
 * time and one record. */
PER_PACKET uint16_t send_without_wire(struct queue_ctx *ctx, struct flow *flow,
                                      struct tx_burst *built, size_t count, size_t burst, bool logs)
{
    struct worker *worker = ctx->worker;
    struct queue_ctx *rx_ctx = rx_queue_of(worker, flow);
    struct port_queue *queue = ctx->queue;
    nanos_t correction = pacer_stamp(&ctx->pacer, 0);
    nanos_t times[PORT_MAX_BURST];
    nanos_t now = host_now();
    size_t sent = 0;

    for (;; now = poll_and_read_clock(rx_ctx)) {
        size_t wanted = burst == 1 ? 1 : RTE_MIN(burst, count - sent);
        uint64_t shared = ntp_in_second(&worker->second, now + correction);

        for (size_t i = sent; i < sent + wanted; i++)
            reflect_stamp(built->udps[i], built->sums[i], shared);
        for (size_t i = sent; logs && i < sent + wanted; i++)
            stamp_log_put(flow->sender.stamp_log, flow->sender.seq + (uint32_t)i, now + correction);
        times[sent] = now + correction;

        size_t taken = port_send(queue, built->frames + sent, (uint16_t)wanted, now);
        sent += taken;
        if (taken < wanted || sent == count)
            break;
    }
    worker->now = now;

    union record_unit *unit = &worker->recorder.units[worker->recorder.count];
    uint32_t tag = record_tag(RECORD_SENT, flow->index, (uint8_t)burst);
    uint32_t seq = flow->sender.seq;

    for (size_t at = 0; at < sent; at += burst, unit++) {
        record_put(unit, tag, seq + (uint32_t)at, times[at]);
        if (sent - at < burst)
            unit->head.count = (uint8_t)(sent - at);
    }
    worker->recorder.count = (unsigned)(unit - worker->recorder.units);
    return (uint16_t)sent;
}

static bool needs_plan(const struct queue_ctx *ctx, const struct flow *flow)
{
    return ctx->pacer.spaced || port_stamps_later(ctx->queue) || flow->ops.sent ||
           flow->sender.offload;
}

/* Sends while the flow's stamp log is on. It is out of line so that the loops of tx_burst_send()
 * are compiled without it. */
static __attribute__((noinline)) uint16_t send_logged(struct queue_ctx *ctx, struct flow *flow,
                                                      struct tx_burst *built, uint16_t count,
                                                      const nanos_t *due, struct tx_times *tx_times)
{
    stamp_log_reserve(flow->sender.stamp_log, flow->sender.seq, count);
    return needs_plan(ctx, flow)
               ? send_planned(ctx, flow, built, count, due, tx_times, true)
               : send_without_wire(ctx, flow, built, count, flow->sender.burst, true);
}

uint16_t tx_burst_send(struct queue_ctx *ctx, struct flow *flow, uint16_t count, const nanos_t *due,
                       struct tx_times *tx_times)
{
    const struct flow_sender *state = &flow->sender;
    struct tx_burst built;
    uint16_t sent;

    if (!mbufs_alloc(ctx->queue->pool, built.frames, count)) {
        queue_count(ctx, COUNTER_NO_BUFFER, 1);
        return 0;
    }
    build(&built, flow, count, queue_estimate(ctx, false));
    if (state->offload)
        offload_checksums(flow, &built, count);
    if (unlikely(stamp_log_is_on(state->stamp_log)))
        sent = send_logged(ctx, flow, &built, count, due, tx_times);
    else if (needs_plan(ctx, flow))
        sent = send_planned(ctx, flow, &built, count, due, tx_times, false);
    else if (state->burst == 1)
        sent = send_without_wire(ctx, flow, &built, count, 1, false);
    else
        sent = send_without_wire(ctx, flow, &built, count, state->burst, false);
    mbufs_free(built.frames + sent, count - sent);
    return sent;
}

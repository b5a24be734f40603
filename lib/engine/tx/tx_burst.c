#include "engine/tx/tx_burst.h"

#include "clock/host.h"
#include "engine/mbuf.h"
#include "packet/twamp/reflect_plain.h"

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

    if (pacer->scheduled || port_stamps_later(ctx->queue) || !flow_is_plain(flow))
        return burst;
    /* No more than the wire carries away in the time that a backlog may last. */
    for (unsigned i = 0; pacer->spaced && i < flow->sender.size_count; i++)
        most = RTE_MIN(most, ((uint64_t)SOFTWARE_BACKLOG << 32) /
                                 (pacer->byte_time * flow->templates[i].length));
    return (uint16_t)RTE_MAX(most - most % burst, (uint64_t)burst);
}

PER_PACKET void build_one(struct tx_burst *tx_burst, size_t i,
                          const struct probe_template *template, const struct mbuf_fields *fields,
                          enum probe_shape shape, uint32_t seq, struct random *padding)
{
    uint8_t *data = mbuf_prepare(tx_burst->frames[i], fields);

    tx_burst->udps[i] = data + template->l4;
    tx_burst->sums[i] = probe_build(template, shape, data, seq + (uint32_t)i, padding);
}

PER_PACKET void build_alike(struct tx_burst *restrict tx_burst, struct flow *flow, size_t count,
                            enum probe_shape shape)
{
    const struct probe_template template = flow->templates[0]; /* in registers */
    const struct mbuf_fields fields = flow->fields[0];
    struct random padding = flow->sender.padding;
    uint32_t seq = flow->sender.seq;

    for (size_t i = 0; i < count; i++)
        build_one(tx_burst, i, &template, &fields, shape, seq, &padding);
    flow->sender.padding = padding;
}

static __attribute__((noinline)) void build(struct tx_burst *restrict tx_burst, struct flow *flow,
                                            size_t count, uint16_t estimate)
{
    struct flow_sender *state = &flow->sender;
    enum probe_shape shape = state->size_count == 1 ? probe_shape_of(flow->templates) : PROBE_ANY;

    for (unsigned i = 0; unlikely(estimate != state->estimate) && i < state->size_count; i++)
        probe_template_set_estimate(&flow->templates[i], estimate);
    state->estimate = estimate;
    if (shape == PROBE_TINY) {
        build_alike(tx_burst, flow, count, PROBE_TINY);
    } else if (shape == PROBE_SHORT) {
        build_alike(tx_burst, flow, count, PROBE_SHORT);
    } else {
        for (size_t i = 0, size = state->size_index; i < count; i++) {
            build_one(tx_burst, i, &flow->templates[size], &flow->fields[size], PROBE_ANY,
                      state->seq, &state->padding);
            size = size + 1 == state->size_count ? 0 : size + 1;
        }
    }
}

/* Leaves the UDP checksum to the NIC, which starts from that of the pseudo-header. */
static void offload_checksums(const struct flow *flow, struct tx_burst *tx_burst, uint16_t count)
{
    for (unsigned i = 0, size = flow->sender.size_index; i < count; i++) {
        const struct probe_template *template = &flow->templates[size];
        struct rte_mbuf *frame = tx_burst->frames[i];
        bool v4 = template->l4 - template->l3 == IPV4_SIZE;

        frame->ol_flags = RTE_MBUF_F_TX_UDP_CKSUM | (v4 ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6);
        frame->tx_offload =
            rte_mbuf_tx_offload(template->l3, template->l4 - template->l3, UDP_SIZE, 0, 0, 0, 0);
        put_raw16(tx_burst->udps[i] + UDP_CHECKSUM, template->pseudo_checksum);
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

uint16_t tx_burst_hand_over(struct queue_ctx *ctx, struct flow *flow, unsigned offset,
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

/* The worker's lane by which the flow's packets come back, if it needs polling to stamp them. */
static struct queue_ctx *listener_of(struct worker *worker, const struct flow *flow)
{
    for (unsigned i = 0; i < worker->queue_count && !worker->reflector; i++)
        if (worker->queue_ctxs[i].port == flow->spec.rx_port && worker->queue_ctxs[i].software_rx)
            return &worker->queue_ctxs[i];
    return NULL;
}

/* Between two bursts: polls, and reads the clock. */
PER_PACKET nanos_t hear_and_time(struct queue_ctx *listener)
{
    uint16_t heard = listener ? rx_burst_poll(listener) : 0;
    nanos_t now = host_now();

    if (heard > 0)
        rx_burst_stamp(listener, heard, now);
    return now;
}

/* The next two send a volley that is built, and return how many of its frames the port took. The
 * clock is read as late as it can be. This one gives each frame its own time. */
static uint16_t send_planned(struct queue_ctx *ctx, struct flow *flow, struct tx_burst *tx_burst,
                             uint16_t count, const nanos_t *due, struct tx_times *tx_times)
{
    struct worker *worker = ctx->worker;
    struct queue_ctx *listener = listener_of(worker, flow);

    for (uint16_t sent = 0;;) {
        uint16_t wanted = RTE_MIN(flow->sender.burst, (uint16_t)(count - sent));
        struct rte_mbuf **frames = tx_burst->frames + sent;

        worker->now = hear_and_time(sent ? listener : NULL);
        pacer_plan(&ctx->pacer, frames, wanted, due + sent, worker->now, tx_times);
        for (unsigned i = 0; i < wanted; i++) {
            uint64_t stamp = ntp_in_second(&worker->second, tx_times->times[i]);

            if (flow->sender.offload)
                put64(tx_burst->udps[sent + i] + UDP_SIZE + TWAMP_STAMP, stamp);
            else
                reflect_stamp(tx_burst->udps[sent + i], tx_burst->sums[sent + i], stamp);
        }

        uint16_t taken = tx_burst_hand_over(ctx, flow, sent, frames, wanted, tx_times);
        sent += taken;
        if (taken < wanted || sent == count)
            return sent;
    }
}

/* Where there is no wire, the frames of a burst share their time. */
PER_PACKET uint16_t send_together(struct queue_ctx *ctx, struct flow *flow,
                                  struct tx_burst *tx_burst, size_t count, size_t burst)
{
    struct worker *worker = ctx->worker;
    struct queue_ctx *listener = listener_of(worker, flow);
    struct port_queue *queue = ctx->queue;
    nanos_t correction = pacer_stamp(&ctx->pacer, 0);
    nanos_t times[PORT_MAX_BURST];
    nanos_t now = host_now();
    size_t sent = 0;

    for (;; now = hear_and_time(listener)) {
        size_t wanted = burst == 1 ? 1 : RTE_MIN(burst, count - sent);
        uint64_t shared = ntp_in_second(&worker->second, now + correction);

        for (size_t i = sent; i < sent + wanted; i++)
            reflect_stamp(tx_burst->udps[i], tx_burst->sums[i], shared);
        times[sent] = now + correction;

        size_t taken = port_send(queue, tx_burst->frames + sent, (uint16_t)wanted, now);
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

uint16_t tx_burst_send(struct queue_ctx *ctx, struct flow *flow, uint16_t count, const nanos_t *due,
                       struct tx_times *tx_times)
{
    const struct flow_sender *state = &flow->sender;
    struct tx_burst tx_burst;
    uint16_t sent;

    if (!mbufs_take(ctx->queue->pool, tx_burst.frames, count)) {
        queue_count(ctx, COUNTER_NO_BUFFER, 1);
        return 0;
    }
    build(&tx_burst, flow, count,
          atomic_load_explicit(&ctx->worker->clock->estimate, memory_order_relaxed));
    if (state->offload)
        offload_checksums(flow, &tx_burst, count);
    if (ctx->pacer.spaced || port_stamps_later(ctx->queue) || flow->ops.sent || state->offload)
        sent = send_planned(ctx, flow, &tx_burst, count, due, tx_times);
    else if (state->burst == 1)
        sent = send_together(ctx, flow, &tx_burst, count, 1);
    else
        sent = send_together(ctx, flow, &tx_burst, count, state->burst);
    mbufs_free(tx_burst.frames + sent, count - sent);
    return sent;
}

#include "engine/sender.h"

#include "clock/host.h"
#include "engine/exchange.h"
#include "engine/succession.h"
#include "engine/worker.h"
#include "packet/reflect.h"

/* A stall just before the end should not cost packets that were due in time. */
#define END_GRACE (100 * MILLISECOND)

/* A port that takes nothing for this long is given up on. */
#define REFUSAL_LIMIT (5 * SECOND)

static void sift_down(struct sender *sender, unsigned at)
{
    struct due_flow moved = sender->heap[at];

    for (unsigned child; (child = 2 * at + 1) < sender->count; at = child) {
        if (child + 1 < sender->count && sender->heap[child + 1].due < sender->heap[child].due)
            child++;
        if (moved.due < sender->heap[child].due)
            break;
        sender->heap[at] = sender->heap[child];
    }
    sender->heap[at] = moved;
}

static void finish(struct flow *flow)
{
    atomic_store_explicit(&flow->sender.finished, true, memory_order_release);
}

static void order_heap(struct sender *sender)
{
    for (unsigned i = sender->count / 2; i-- > 0;)
        sift_down(sender, i);
}

static bool leaves_by(const struct lane *lane, const struct trial *trial, unsigned index)
{
    return trial->flows[index]->spec.tx_port == lane->port &&
           trial->queues[index] == lane->queue_index;
}

void sender_begin(struct lane *lane, const struct trial *trial)
{
    struct sender *sender = &lane->sender;

    for (unsigned i = 0; i < trial->flow_count; i++) {
        struct flow *flow = trial->flows[i];

        if (!leaves_by(lane, trial, i))
            continue;
        if (flow->exchange) {
            flow->exchange->next = sender->exchanges;
            sender->exchanges = flow->exchange;
        }
        if (flow->sender.schedule.next < flow->sender.end)
            sender->heap[sender->count++] = (struct due_flow){flow->sender.schedule.next, flow};
        else
            finish(flow);
    }
    order_heap(sender);
}

void sender_succeed(struct lane *lane, const struct succession *succession)
{
    const struct trial *trial = lane->worker->trial;
    struct sender *sender = &lane->sender;
    unsigned kept = 0;

    for (unsigned i = 0; i < sender->count; i++)
        if (!succession->next[sender->heap[i].flow->index])
            sender->heap[kept++] = sender->heap[i];
    sender->count = kept;
    for (unsigned i = 0; i < trial->flow_count; i++) {
        struct flow *flow = succession->flows[i];

        if (!succession->next[i] || !leaves_by(lane, trial, i))
            continue;
        flow->sender.next = succession->next[i];
        flow->sender.end = RTE_MIN(flow->sender.end, flow->sender.next->spec.t0);
        if (flow->sender.finished || flow->sender.schedule.next >= flow->sender.end)
            flow = succession_hand_over(flow);
        if (flow)
            sender->heap[sender->count++] = (struct due_flow){flow->sender.schedule.next, flow};
    }
    order_heap(sender);
}

void sender_reschedule(struct sender *sender, const struct flow *flow, nanos_t due)
{
    for (unsigned i = 0; i < sender->count; i++)
        if (sender->heap[i].flow == flow)
            sender->heap[i].due = due;
    order_heap(sender);
}

void sender_halt(struct sender *sender)
{
    while (sender->count > 0)
        finish(sender->heap[--sender->count].flow);
}

/* The latest time for which the top flow may hand over a packet now. */
static nanos_t reach(const struct lane *lane)
{
    const struct sender *sender = &lane->sender;
    nanos_t until = lane->worker->now + lane->outlet.lead;

    /* A NIC sends in the order of its queue, so scheduled times must not pass another flow's. */
    for (unsigned i = 1; lane->outlet.scheduled && i < sender->count && i < 3; i++)
        until = RTE_MIN(until, sender->heap[i].due);
    return RTE_MIN(until, sender->heap[0].flow->sender.end - 1);
}

PER_PACKET void build(struct flow *flow, struct rte_mbuf **frames, uint16_t count,
                      uint16_t estimate, uint64_t *sums)
{
    struct flow_sender *state = &flow->sender;
    struct random padding = state->padding;
    unsigned size = state->size_index;
    unsigned size_count = state->size_count;
    uint32_t seq = state->seq;

    for (uint16_t i = 0; i < count; i++) {
        const struct probe_template *template = &flow->templates[size];
        struct rte_mbuf *frame = frames[i];

        frame->pkt_len = frame->data_len = template->length;
        sums[i] =
            probe_build(template, rte_pktmbuf_mtod(frame, uint8_t *), seq + i, estimate, &padding);
        size = size + 1 == size_count ? 0 : size + 1;
    }
    state->padding = padding;
}

/* Leaves the UDP checksum to the NIC, which starts from that of the pseudo-header. */
static void offload_checksums(const struct flow *flow, struct rte_mbuf **frames, uint16_t count)
{
    for (uint16_t i = 0; i < count; i++) {
        const struct probe_template *template =
            &flow->templates[(flow->sender.size_index + i) % flow->sender.size_count];
        struct rte_mbuf *frame = frames[i];
        bool v4 = template->l4 - template->l3 == IPV4_SIZE;

        frame->ol_flags |= RTE_MBUF_F_TX_UDP_CKSUM | (v4 ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6);
        frame->tx_offload =
            rte_mbuf_tx_offload(template->l3, template->l4 - template->l3, UDP_SIZE, 0, 0, 0, 0);
        put_raw16(rte_pktmbuf_mtod_offset(frame, uint8_t *, template->l4 + UDP_CHECKSUM),
                  template->pseudo_checksum);
    }
}

/* The clock is read as late as it can be: after the frames are built, and before only this. */
PER_PACKET void stamp(struct lane *lane, const struct flow *flow, struct rte_mbuf **frames,
                      uint16_t count, const uint64_t *sums, const nanos_t *due,
                      struct departure *departure)
{
    struct outlet *outlet = &lane->outlet;
    uint16_t l4 = flow->templates[0].l4;
    nanos_t now = lane->worker->now = host_now();

    if (outlet->spaced) {
        outlet_plan(outlet, frames, count, due, now, departure);
        for (uint16_t i = 0; i < count; i++)
            reflect_stamp(rte_pktmbuf_mtod_offset(frames[i], uint8_t *, l4), sums[i],
                          ntp_from_nanos(departure->times[i]));
        return;
    }
    departure->handed = now;
    departure->times[0] = outlet_stamp(outlet, now);

    uint64_t shared = ntp_from_nanos(departure->times[0]);
    for (uint16_t i = 0; i < count; i++)
        reflect_stamp(rte_pktmbuf_mtod_offset(frames[i], uint8_t *, l4), sums[i], shared);
}

static void record_sent(struct lane *lane, const struct flow *flow, uint16_t count,
                        const struct departure *departure)
{
    unsigned records = lane->outlet.spaced ? count : 1;

    for (unsigned i = 0; i < records; i++)
        recorder_add(&lane->worker->recorder,
                     (struct record_head){.kind = RECORD_SENT,
                                          .untimed = departure->missed,
                                          .count = lane->outlet.spaced ? 1 : (uint8_t)count,
                                          .flow = flow->index,
                                          .seq = flow->sender.seq + i,
                                          .time = departure->times[i]});
}

/* Returns how many of the packets the port took. */
static uint16_t transmit(struct lane *lane, struct flow *flow, uint16_t count, const nanos_t *due)
{
    struct flow_sender *state = &flow->sender;
    struct rte_mbuf *frames[PORT_MAX_BURST];
    uint64_t sums[PORT_MAX_BURST];
    struct departure departure;

    if (rte_pktmbuf_alloc_bulk(lane->queue->pool, frames, count)) {
        lane_count(lane, COUNTER_NO_BUFFER, 1);
        return 0;
    }
    if (unlikely(flow->exchange) && flow->exchange->ids) {
        exchange_build(lane, flow, frames, count, due, &departure);
    } else if (unlikely(flow->annex.in_use)) {
        annex_build(lane, flow, frames, count, due, &departure);
    } else {
        build(flow, frames, count,
              atomic_load_explicit(&lane->worker->clock->estimate, memory_order_relaxed), sums);
        stamp(lane, flow, frames, count, sums, due, &departure);
        if (state->offload)
            offload_checksums(flow, frames, count);
    }

    atomic_store_explicit(&state->handed, state->sent + count, memory_order_relaxed);
    uint16_t sent = outlet_send(&lane->outlet, frames, count, &departure, flow->index, state->seq);
    if (sent < count) {
        atomic_store_explicit(&state->handed, state->sent + sent, memory_order_relaxed);
        rte_pktmbuf_free_bulk(frames + sent, count - sent);
    }
    if (sent > 0 && !port_stamps_later(lane->queue))
        record_sent(lane, flow, sent, &departure);
    if (unlikely(flow->exchange))
        exchange_sent(lane, flow, sent, &departure);

    state->sent += sent;
    state->left -= sent;
    state->seq += sent;
    if (state->size_count > 1)
        state->size_index = (uint16_t)((state->size_index + sent) % state->size_count);
    return sent;
}

static uint16_t send_paced(struct lane *lane, struct flow *flow, uint16_t most)
{
    struct schedule *schedule = &flow->sender.schedule;
    struct schedule ahead = *schedule;
    nanos_t until = reach(lane);
    nanos_t due[PORT_MAX_BURST];
    uint16_t count = 0;

    do
        due[count++] = schedule_take(&ahead);
    while (count < most && ahead.next <= until);

    uint16_t sent = transmit(lane, flow, count, due);
    if (sent == count)
        *schedule = ahead;
    else
        for (uint16_t i = 0; i < sent; i++)
            schedule_take(schedule);
    return sent;
}

/* A flow at the maximum rate is always due, and so takes turns with the others. */
static uint16_t send_unpaced(struct lane *lane, struct flow *flow, uint16_t count)
{
    struct schedule *schedule = &flow->sender.schedule;
    nanos_t due[PORT_MAX_BURST];

    /* Half the lead leaves time to ride out a stall without missing a scheduled time. */
    for (uint16_t i = 0; lane->outlet.scheduled && i < count; i++)
        due[i] = RTE_MAX(flow->spec.t0, lane->worker->now + lane->outlet.lead / 2);

    uint16_t sent = transmit(lane, flow, count, due);
    schedule->next = RTE_MAX(lane->worker->now, lane->outlet.free.whole - SOFTWARE_BACKLOG);
    return sent;
}

static uint16_t send_some(struct lane *lane, struct flow *flow, uint16_t most)
{
    struct flow_sender *state = &flow->sender;
    uint16_t sent = state->paced ? send_paced(lane, flow, most)
                    : unlikely(flow->exchange) && flow->exchange->on_receive
                        ? transmit(lane, flow, 1, &state->schedule.next)
                        : send_unpaced(lane, flow, most);

    state->refused_since =
        sent > 0 ? NANOS_NEVER : RTE_MIN(state->refused_since, lane->worker->now);
    return sent;
}

static bool is_over(const struct flow_sender *state, nanos_t now)
{
    return state->left == 0 || state->schedule.next >= state->end || now - END_GRACE > state->end ||
           now - REFUSAL_LIMIT > state->refused_since;
}

bool sender_send(struct lane *lane)
{
    struct sender *sender = &lane->sender;
    struct flow *flow = sender->heap[0].flow;
    struct flow_sender *state = &flow->sender;
    uint16_t most = (uint16_t)RTE_MIN(state->left, (uint64_t)state->burst);

    if (!outlet_is_ready(&lane->outlet, lane->worker->now))
        return false;

    if (unlikely(flow->exchange))
        most = exchange_admit(lane, flow, most);

    uint16_t sent = most > 0 ? send_some(lane, flow, most) : 0;

    sender->heap[0].due =
        unlikely(flow->exchange) ? exchange_due(lane, flow) : state->schedule.next;
    if (is_over(state, lane->worker->now)) {
        flow = succession_hand_over(flow);
        sender->heap[0] = flow ? (struct due_flow){flow->sender.schedule.next, flow}
                               : sender->heap[--sender->count];
    }
    if (sender->count > 1)
        sift_down(sender, 0);
    return sent > 0;
}

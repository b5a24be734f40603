#include "engine/sender.h"

#include "engine/exchange.h"
#include "engine/succession.h"
#include "engine/volley.h"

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

    for (unsigned i = 0; i < trial_size(trial); i++) {
        struct flow *flow = trial->flows[i];

        if (!leaves_by(lane, trial, i))
            continue;
        if (flow->exchange) {
            flow->exchange->next = sender->exchanges;
            sender->exchanges = flow->exchange;
        }
        if (flow->sender.left > 0 && flow->sender.schedule.next < flow->sender.end)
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
    for (unsigned i = 0; i < trial_size(trial); i++) {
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

/* For packets that are not made from a template. Returns how many the port took. */
static uint16_t send_special(struct lane *lane, struct flow *flow, uint16_t count,
                             const nanos_t *due, struct departure *departure)
{
    struct rte_mbuf *frames[PORT_MAX_BURST];

    if (rte_pktmbuf_alloc_bulk(lane->queue->pool, frames, count)) {
        lane_count(lane, COUNTER_NO_BUFFER, 1);
        return 0;
    }
    if (flow->annex.in_use)
        annex_build(lane, flow, frames, count, due, departure);
    else
        exchange_build(lane, flow, frames, count, due, departure);

    uint16_t sent = volley_hand_over(lane, flow, 0, frames, count, departure);
    rte_pktmbuf_free_bulk(frames + sent, count - sent);
    return sent;
}

static uint16_t transmit(struct lane *lane, struct flow *flow, uint16_t count, const nanos_t *due)
{
    struct flow_sender *state = &flow->sender;
    bool special = unlikely(flow->annex.in_use || (flow->exchange && flow->exchange->ids));
    struct departure departure;

    atomic_store_explicit(&state->handed, state->sent + count, memory_order_relaxed);

    uint16_t sent = special ? send_special(lane, flow, count, due, &departure)
                            : volley_send(lane, flow, count, due, &departure);
    if (sent < count)
        atomic_store_explicit(&state->handed, state->sent + sent, memory_order_relaxed);
    if (unlikely(flow->exchange) && sent > 0)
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
    struct schedule before = *schedule;
    nanos_t due[PORT_MAX_BURST];
    uint16_t count = (uint16_t)schedule_take_until(schedule, reach(lane), most, due);
    uint16_t sent = transmit(lane, flow, count, due);

    if (sent < count) {
        *schedule = before;
        for (uint16_t i = 0; i < sent; i++)
            schedule_take(schedule);
    }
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

    if (!outlet_is_ready(&lane->outlet, lane->worker->now))
        return false;
    if (unlikely(state->volley == 0))
        state->volley = volley_size(lane, flow);

    uint16_t most = (uint16_t)RTE_MIN(state->left, (uint64_t)state->volley);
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

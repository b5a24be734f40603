#include "engine/tx/sender.h"

#include <math.h>

#include "engine/flow_replace.h"
#include "engine/tx/tx_burst.h"

/* A stall just before the end should not cost packets that were due in time. */
#define END_GRACE (100 * MILLISECOND)

/* A port that takes nothing for this long, although its link is up, is given up on. */
#define REFUSAL_LIMIT (5 * SECOND)

/* A shorter lag is made up at once. */
#define LONG_LAG (100 * MILLISECOND)

/* While a flow catches up, a burst is at most this much of its schedule. */
#define CATCH_UP_STEP MILLISECOND

static _Atomic double catch_up_factor = INFINITY;

void sender_limit_catching_up(double factor)
{
    catch_up_factor = fmax(factor, 1);
}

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

static void heapify(struct sender *sender)
{
    for (unsigned i = sender->count / 2; i-- > 0;)
        sift_down(sender, i);
}

static bool is_on_queue(const struct queue_ctx *ctx, const struct trial *trial, unsigned index)
{
    return trial->flows[index]->spec.tx_port == ctx->port &&
           trial->queues[index] == ctx->queue_index;
}

void sender_begin(struct queue_ctx *ctx, const struct trial *trial)
{
    struct sender *sender = &ctx->sender;

    for (unsigned i = 0; i < trial_size(trial); i++) {
        struct flow *flow = trial->flows[i];

        if (!is_on_queue(ctx, trial, i))
            continue;
        if (flow->ops.poll) {
            flow->sender.next_polled = sender->polled;
            sender->polled = flow;
        }
        if (flow->sender.left > 0 && flow->sender.schedule.next < flow->sender.end)
            sender->heap[sender->count++] = (struct due_flow){flow->sender.schedule.next, flow};
        else
            finish(flow);
    }
    heapify(sender);
}

void sender_replace(struct queue_ctx *ctx, const struct flow_replace *replace)
{
    const struct trial *trial = ctx->worker->trial;
    struct sender *sender = &ctx->sender;
    unsigned kept = 0;

    for (unsigned i = 0; i < sender->count; i++)
        if (!replace->next[sender->heap[i].flow->index])
            sender->heap[kept++] = sender->heap[i];
    sender->count = kept;
    for (unsigned i = 0; i < trial_size(trial); i++) {
        struct flow *flow = replace->flows[i];

        if (!replace->next[i] || !is_on_queue(ctx, trial, i))
            continue;
        flow->sender.next = replace->next[i];
        flow->sender.end = RTE_MIN(flow->sender.end, flow->sender.next->spec.t0);
        if (flow->sender.finished || flow->sender.schedule.next >= flow->sender.end)
            flow = flow_replace_hand_over(flow);
        if (flow)
            sender->heap[sender->count++] = (struct due_flow){flow->sender.schedule.next, flow};
    }
    heapify(sender);
}

void sender_reschedule(struct sender *sender, const struct flow *flow, nanos_t due)
{
    for (unsigned i = 0; i < sender->count; i++)
        if (sender->heap[i].flow == flow)
            sender->heap[i].due = due;
    heapify(sender);
}

void sender_halt(struct sender *sender)
{
    while (sender->count > 0)
        finish(sender->heap[--sender->count].flow);
}

/* The latest due time of a packet that the flow at the top of the heap may send now. */
static nanos_t send_horizon(const struct queue_ctx *ctx)
{
    const struct sender *sender = &ctx->sender;
    nanos_t until = ctx->worker->now + ctx->pacer.lead;

    /* A NIC sends in the order of its queue, so scheduled times must not pass another flow's. */
    for (unsigned i = 1; ctx->pacer.scheduled && i < sender->count && i < 3; i++)
        until = RTE_MIN(until, sender->heap[i].due);
    return RTE_MIN(until, sender->heap[0].flow->sender.end - 1);
}

/* For a flow with protocol_ops.build: the general twin of tx_burst_send(). Returns how many packets
 * the port took. */
static uint16_t send_built(struct queue_ctx *ctx, struct flow *flow, uint16_t count,
                           const nanos_t *due, struct tx_times *tx_times)
{
    struct rte_mbuf *frames[PORT_MAX_BURST];

    if (rte_pktmbuf_alloc_bulk(ctx->queue->pool, frames, count)) {
        queue_count(ctx, COUNTER_NO_BUFFER, 1);
        return 0;
    }
    flow->ops.build(ctx, flow, frames, count, due, tx_times);

    uint16_t sent = tx_burst_submit(ctx, flow, 0, frames, count, tx_times);
    rte_pktmbuf_free_bulk(frames + sent, count - sent);
    return sent;
}

static uint16_t transmit(struct queue_ctx *ctx, struct flow *flow, uint16_t count,
                         const nanos_t *due)
{
    struct flow_sender *state = &flow->sender;
    struct tx_times tx_times;

    atomic_store_explicit(&state->handed, state->sent + count, memory_order_relaxed);

    uint16_t sent = unlikely(flow->ops.build) ? send_built(ctx, flow, count, due, &tx_times)
                                              : tx_burst_send(ctx, flow, count, due, &tx_times);
    if (sent < count)
        atomic_store_explicit(&state->handed, state->sent + sent, memory_order_relaxed);
    if (unlikely(flow->ops.sent) && sent > 0)
        flow->ops.sent(ctx, flow, sent, &tx_times);

    state->sent += sent;
    state->left -= sent;
    state->seq += sent;
    if (state->size_count > 1)
        state->size_index = (uint16_t)((state->size_index + sent) % state->size_count);
    return sent;
}

static uint16_t send_paced(struct queue_ctx *ctx, struct flow *flow, uint16_t most, nanos_t limit)
{
    struct schedule *schedule = &flow->sender.schedule;
    struct schedule before = *schedule;
    nanos_t due[PORT_MAX_BURST];
    uint16_t count =
        (uint16_t)schedule_take_until(schedule, RTE_MIN(send_horizon(ctx), limit), most, due);
    uint16_t sent = transmit(ctx, flow, count, due);

    if (sent < count) {
        *schedule = before;
        for (uint16_t i = 0; i < sent; i++)
            schedule_take(schedule);
    }
    return sent;
}

/* A flow at the maximum rate is always due, and so takes turns with the others. */
static uint16_t send_unpaced(struct queue_ctx *ctx, struct flow *flow, uint16_t count)
{
    struct schedule *schedule = &flow->sender.schedule;
    nanos_t due[PORT_MAX_BURST];

    /* Half the lead leaves time to ride out a stall without missing a scheduled time. */
    for (uint16_t i = 0; ctx->pacer.scheduled && i < count; i++)
        due[i] = RTE_MAX(flow->spec.t0, ctx->worker->now + ctx->pacer.lead / 2);

    uint16_t sent = transmit(ctx, flow, count, due);
    schedule->next = RTE_MAX(ctx->worker->now, ctx->pacer.free.whole - SOFTWARE_BACKLOG);
    return sent;
}

/* A paced flow sends no packet that is due after `limit`. */
static uint16_t send_due(struct queue_ctx *ctx, struct flow *flow, uint16_t most, nanos_t limit)
{
    struct flow_sender *state = &flow->sender;
    uint16_t sent = state->paced                  ? send_paced(ctx, flow, most, limit)
                    : unlikely(state->on_receive) ? transmit(ctx, flow, 1, &state->schedule.next)
                                                  : send_unpaced(ctx, flow, most);

    state->refused_since = sent > 0 ? NANOS_NEVER : RTE_MIN(state->refused_since, ctx->worker->now);
    return sent;
}

static bool is_over(const struct flow_sender *state, nanos_t now)
{
    return state->left == 0 || state->schedule.next >= state->end || now - END_GRACE > state->end ||
           now - REFUSAL_LIMIT > state->refused_since;
}

bool sender_send(struct queue_ctx *ctx)
{
    struct sender *sender = &ctx->sender;
    struct flow *flow = sender->heap[0].flow;
    struct flow_sender *state = &flow->sender;

    if (!pacer_is_ready(&ctx->pacer, ctx->worker->now))
        return false;
    if (unlikely(state->tx_burst == 0))
        state->tx_burst = tx_burst_size(ctx, flow);

    uint16_t most = (uint16_t)RTE_MIN(state->left, (uint64_t)state->tx_burst);
    if (unlikely(flow->ops.admit))
        most = flow->ops.admit(ctx, flow, most);

    nanos_t now = ctx->worker->now, from = state->schedule.next, was_due = sender->heap[0].due;
    bool held = unlikely(now - from > LONG_LAG) && state->paced && isfinite(catch_up_factor);
    uint16_t sent =
        most > 0 ? send_due(ctx, flow, most, held ? from + CATCH_UP_STEP : NANOS_NEVER) : 0;

    sender->heap[0].due = unlikely(flow->ops.due) ? flow->ops.due(ctx, flow) : state->schedule.next;
    if (unlikely(held))
        sender->heap[0].due =
            RTE_MAX(sender->heap[0].due,
                    RTE_MAX(was_due, now - CATCH_UP_STEP) +
                        (nanos_t)((double)(state->schedule.next - from) / catch_up_factor));
    if (is_over(state, now)) {
        flow = flow_replace_hand_over(flow);
        sender->heap[0] = flow ? (struct due_flow){flow->sender.schedule.next, flow}
                               : sender->heap[--sender->count];
    }
    if (sender->count > 1)
        sift_down(sender, 0);
    return sent > 0;
}

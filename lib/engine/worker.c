#include "engine/worker.h"

#include <netinet/icmp6.h>
#include <sched.h>

#include "clock/host.h"
#include "engine/flow_replace.h"
#include "engine/rx/demux.h"
#include "packet/icmp.h"

/* Receiving gets more turns than sending, so that a backlog always drains. */
#define RX_BURSTS_PER_TURN 3

/* The most units that one turn of the loop can record, and when a batch is worth sending. */
#define TURN_UNITS                                                                                 \
    (ENGINE_MAX_PORTS * (PORT_MAX_BURST * (RX_BURSTS_PER_TURN * RECORD_MAX_UNITS + 3) +            \
                         2 * PROTOCOL_POLL_BUDGET) +                                               \
     1)
#define FLUSH_UNITS 256
#define FLUSH_PERIOD (200 * MICROSECOND)
#define TICK_PERIOD MILLISECOND

_Static_assert(FLUSH_UNITS + TURN_UNITS <= RECORDER_UNITS, "a turn must fit the recorder");

/* Sending stops while this much of the ring is still free, for packets that are in flight. */
#define RECEIVE_RESERVE (RECORD_RING_UNITS / 2)

/* A frame can be stamped, in the kernel or the NIC, a while before it can be received. */
#define STAMP_PIPELINE (10 * MILLISECOND)

/* With nothing to time, as in a daemon between runs, a worker need not burn its CPU. */
#define UNEMPLOYED_SLEEP (500 * MICROSECOND)

void frame_insert_tag(struct rte_mbuf *frame)
{
    if (frame->data_len < ETHER_SIZE)
        return;

    uint8_t *data = (uint8_t *)rte_pktmbuf_prepend(frame, TAG_SIZE);
    if (!data)
        return;
    memmove(data, data + TAG_SIZE, ETHER_TYPE);
    put16(data + ETHER_TYPE, frame->vlan_tci_outer == TYPE_QINQ ? TYPE_QINQ : TYPE_VLAN);
    put16(data + ETHER_TYPE + 2, frame->vlan_tci);
    frame->ol_flags &= ~RTE_MBUF_F_RX_VLAN_STRIPPED;
}

static bool is_for_control(enum frame_kind kind, const struct frame_view *view)
{
    if (kind != FRAME_IP)
        return kind == FRAME_ARP;
    if (!frame_is_icmp(view) || !frame_l4_is_whole(view))
        return false;

    uint8_t type = view->data[view->l4];
    return type == icmp_echo_request_type(view->version) ||
           (view->version == 6 && (type == ND_NEIGHBOR_SOLICIT || type == ND_NEIGHBOR_ADVERT));
}

void queue_pass_on(struct queue_ctx *ctx, struct rte_mbuf *frame, enum frame_kind kind,
                   const struct frame_view *view)
{
    enum counter counter = kind == FRAME_FRAGMENT ? COUNTER_FRAGMENTS : COUNTER_FOREIGN;
    bool tcp = kind == FRAME_IP && view->protocol == IPPROTO_TCP &&
               atomic_load_explicit(ctx->wants_tcp, memory_order_relaxed);

    if (tcp || is_for_control(kind, view)) {
        /* A flood of these must leave room for a gateway that asks who we are. */
        bool may_flood = tcp || (kind == FRAME_IP &&
                                 view->data[view->l4] == icmp_echo_request_type(view->version));
        bool room = !may_flood || rte_ring_count(ctx->inbox) < rte_ring_free_count(ctx->inbox);

        if (room && rte_ring_mp_enqueue(ctx->inbox, frame) == 0) {
            queue_count(ctx, COUNTER_CONTROL_FRAMES, 1);
            return;
        }
        counter = COUNTER_CONTROL_DROPPED;
    }
    /* Once a stopped trial has been let go of, its own last packets match no flow. */
    if (counter != COUNTER_FOREIGN || ctx->worker->trial || ctx->worker->reflector)
        queue_count(ctx, counter, 1);
    rte_pktmbuf_free(frame);
}

static void dispatch(struct queue_ctx *ctx, struct burst *burst)
{
    struct worker *worker = ctx->worker;
    unsigned recorded = worker->recorder.count;

    if (!worker->reflector)
        receiver_take(ctx, burst);
    else if (worker->trial)
        demux_receive(ctx, burst);
    else
        reflector_queue_receive(ctx, burst);
    while (unlikely(worker->calls_received) && recorded < worker->recorder.count) {
        const struct record_head *head = &worker->recorder.units[recorded].head;
        const struct flow *flow = worker->trial->flows[head->flow];

        if (flow->ops.received && head->kind != RECORD_ICMP_ERROR)
            flow->ops.received(ctx, flow, head);
        recorded += record_units(head->kind);
    }
}

/* Fills the intake with one poll, since a driver's call costs more than a reading of the clock. */
static void record_batch(struct queue_ctx *ctx)
{
    struct burst *rx_burst = &ctx->rx_burst;
    uint16_t room = RTE_ALIGN_FLOOR(PORT_MAX_BURST - rx_burst->count, ctx->min_rx_burst);
    uint16_t count = room ? port_receive(ctx->queue, rx_burst->frames + rx_burst->count, room) : 0;

    if (count > 0 && !ctx->software_rx) {
        rx_burst->now = ctx->worker->now = host_now();
        rx_burst->count = count;
        port_rx_stamps(ctx->queue, rx_burst->frames, count, rx_burst->now, rx_burst->stamps);
        ctx->heard_until = RTE_MAX(ctx->heard_until, rx_burst->stamps[0]);
        return;
    }
    for (uint16_t sharing; count > 0; count -= sharing) {
        sharing = RTE_MIN(count, ctx->rx_burst_size);
        rx_burst_stamp(ctx, sharing, ctx->worker->now = host_now());
    }
}

/* polled is from before the intake's last poll, which emptied the queue if it left room. */
static void count_waits(struct queue_ctx *ctx, nanos_t polled)
{
    const struct burst *rx_burst = &ctx->rx_burst;

    counter_add(&ctx->worker->waits[wait_bin(rx_burst->now - ctx->heard_until)], rx_burst->count);
    if (rx_burst->count + ctx->min_rx_burst <= PORT_MAX_BURST)
        ctx->heard_until = polled;
}

/* Whatever is waiting gets its stamp before any of it is looked at. */
static bool receive(struct queue_ctx *ctx)
{
    for (unsigned turn = 0; turn < RX_BURSTS_PER_TURN; turn++) {
        nanos_t polled = ctx->worker->now;

        if (reflector_queue_is_backed_up(&ctx->reflecting))
            return true;
        record_batch(ctx);
        if (ctx->rx_burst.count == 0) {
            ctx->heard_until = ctx->worker->now;
            return turn > 0;
        }
        if (ctx->software_rx && ctx->worker->trial)
            count_waits(ctx, polled);
        dispatch(ctx, &ctx->rx_burst);
        ctx->rx_burst.count = 0;
    }
    return true;
}

static void send_control_frame(struct queue_ctx *ctx)
{
    struct rte_mbuf *frame;
    struct tx_times tx_times;

    if (!ctx->outbox || !pacer_is_ready(&ctx->pacer, ctx->worker->now) ||
        rte_ring_sc_dequeue(ctx->outbox, (void **)&frame))
        return;
    pacer_plan(&ctx->pacer, &frame, 1, NULL, host_now(), &tx_times);
    if (pacer_send(&ctx->pacer, &frame, 1, &tx_times, NO_FLOW, 0) == 0 &&
        rte_ring_mp_enqueue(ctx->outbox, frame)) {
        queue_count(ctx, COUNTER_CONTROL_DROPPED, 1);
        rte_pktmbuf_free(frame);
    }
}

/* These two return whether there was anything to do. */
static bool poll_tx(struct queue_ctx *ctx, bool may_send)
{
    send_control_frame(ctx);
    if (reflector_queue_is_backed_up(&ctx->reflecting))
        reflector_queue_send(ctx);
    return may_send && sender_is_due(&ctx->sender, ctx->worker->now + ctx->pacer.lead) &&
           sender_send(ctx);
}

static bool poll_rx(struct queue_ctx *ctx)
{
    bool busy = receive(ctx);
    unsigned budget = PROTOCOL_POLL_BUDGET;

    for (struct flow *flow = ctx->sender.polled; unlikely(flow); flow = flow->sender.next_polled)
        budget -= flow->ops.poll(ctx, flow, budget);
    if (port_stamps_later(ctx->queue))
        busy |= pacer_collect(&ctx->pacer, &ctx->worker->recorder) > 0;
    return busy || budget < PROTOCOL_POLL_BUDGET;
}

static void tick(struct worker *worker)
{
    nanos_t until = worker->now;

    for (unsigned i = 0; i < worker->queue_count; i++) {
        const struct queue_ctx *ctx = &worker->queue_ctxs[i];

        if (!ctx->software_rx)
            until = RTE_MIN(until, ctx->heard_until - STAMP_PIPELINE);
        until = RTE_MIN(until, pacer_oldest_awaited(&ctx->pacer));
    }
    recorder_add(&worker->recorder, (struct record_head){.kind = RECORD_TICK, .time = until});
    worker->ticked = worker->now;
}

static void report(struct worker *worker)
{
    if (worker->recorder.count < FLUSH_UNITS && worker->now - worker->flushed < FLUSH_PERIOD)
        return;
    if (worker->now - worker->ticked >= TICK_PERIOD)
        tick(worker);
    recorder_flush(&worker->recorder);
    worker->flushed = worker->now;
}

/* A full ring first stops the sender. Only if that is not enough does receiving wait. */
static bool take_turn(struct worker *worker)
{
    struct recorder *recorder = &worker->recorder;
    bool may_send = recorder->room >= RECEIVE_RESERVE;
    bool busy = false;

    if (!may_send && !worker->held_back)
        counter_add(&worker->counters[COUNTER_RING_FULL], 1);
    worker->held_back = !may_send;
    if (recorder->room < 2 * RECORDER_UNITS) {
        recorder_look(recorder);
        return false;
    }
    for (unsigned i = 0; i < worker->queue_count; i++)
        busy |= poll_tx(&worker->queue_ctxs[i], may_send);
    for (unsigned i = 0; i < worker->queue_count; i++)
        busy |= poll_rx(&worker->queue_ctxs[i]);
    if (worker->trial)
        report(worker);
    return busy;
}

/* A software stamp serves a whole burst, so `burst` bounds receiving too. */
static void size_rx_burst(struct queue_ctx *ctx, unsigned most)
{
    ctx->rx_burst_size =
        ctx->software_rx ? (uint16_t)RTE_ALIGN_MUL_CEIL(most, ctx->min_rx_burst) : PORT_MAX_BURST;
}

static void begin(struct worker *worker, const struct trial *trial)
{
    unsigned burst = PORT_MAX_BURST;

    for (unsigned i = 0; i < trial_size(trial); i++) {
        burst = RTE_MIN(burst, trial->flows[i]->spec.settings->burst);
        worker->calls_received |= trial->flows[i]->ops.received != NULL;
    }
    for (unsigned i = 0; i < worker->queue_count; i++) {
        size_rx_burst(&worker->queue_ctxs[i], burst);
        sender_begin(&worker->queue_ctxs[i], trial);
    }
    worker->trial = trial;
    worker->recorder.shards = trial->shards;
    worker->longest_stall = 0;
}

static void succeed(struct worker *worker, const struct flow_replace *flow_replace)
{
    for (unsigned i = 0; i < worker->queue_count; i++)
        sender_replace(&worker->queue_ctxs[i], flow_replace);
    if (flow_replace->afresh)
        worker->longest_stall = 0;
}

static void halt(struct worker *worker)
{
    for (unsigned i = 0; i < worker->queue_count; i++)
        sender_halt(&worker->queue_ctxs[i].sender);
}

static void end(struct worker *worker)
{
    halt(worker);
    tick(worker);
    recorder_flush(&worker->recorder);
    for (unsigned i = 0; i < worker->queue_count; i++) {
        pacer_disown(&worker->queue_ctxs[i].pacer);
        receiver_forget(&worker->queue_ctxs[i].receiver);
        worker->queue_ctxs[i].sender.polled = NULL;
    }
    worker->calls_received = false;
    worker->trial = NULL;
}

static void reflect(struct worker *worker, const struct reflector *reflector)
{
    for (unsigned i = 0; i < worker->queue_count; i++) {
        reflector_queue_discard(&worker->queue_ctxs[i]);
        reflector_queue_forget(&worker->queue_ctxs[i].reflecting);
        worker->queue_ctxs[i].pacer.sessions =
            reflector ? worker->queue_ctxs[i].reflecting.sessions : NULL;
        if (reflector)
            size_rx_burst(&worker->queue_ctxs[i], reflector->settings.burst);
    }
    worker->reflector = reflector;
}

/* Replies that wait may need a grant that is about to go. */
static void grant(struct worker *worker, const struct control_sessions *control_sessions)
{
    struct queue_ctx *ctx = &worker->queue_ctxs[0];

    while (reflector_queue_is_backed_up(&ctx->reflecting))
        reflector_queue_send(ctx);
    ctx->reflecting.control_sessions = control_sessions;
    reflector_queue_forget(&ctx->reflecting);
}

/* False for CMD_QUIT. */
static bool handle_cmd(struct worker *worker, struct lcore_cmd cmd)
{
    if (cmd.kind == CMD_BEGIN)
        begin(worker, cmd.subject);
    else if (cmd.kind == CMD_REPLACE)
        succeed(worker, cmd.subject);
    else if (cmd.kind == CMD_HALT)
        halt(worker);
    else if (cmd.kind == CMD_END)
        end(worker);
    else if (cmd.kind == CMD_REFLECT)
        reflect(worker, cmd.subject);
    else if (cmd.kind == CMD_SESSIONS)
        grant(worker, cmd.subject);
    lcore_cmd_done(&worker->cmds);
    return cmd.kind != CMD_QUIT;
}

static void rest(const struct worker *worker)
{
    if (!worker->trial && !worker->reflector)
        nanos_sleep(UNEMPLOYED_SLEEP);
    else if (worker->crowded)
        sched_yield();
}

int worker_main(void *argument)
{
    struct worker *worker = argument;
    struct lcore_cmd cmd;

    worker->now = host_now();
    while (!lcore_cmd_take(&worker->cmds, &cmd) || handle_cmd(worker, cmd)) {
        nanos_t before = worker->now;

        if (!take_turn(worker))
            rest(worker);
        /* Reading the clock costs as much as a packet, so a turn's own reading is reused. */
        if (worker->now == before)
            worker->now = host_now();
        if (worker->trial && worker->now - before > worker->longest_stall)
            worker->longest_stall = worker->now - before;
    }
    return 0;
}

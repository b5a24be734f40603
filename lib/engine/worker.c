#include "engine/worker.h"

#include <netinet/icmp6.h>
#include <sched.h>

#include "clock/host.h"
#include "engine/flow_replace.h"
#include "engine/rx/demux.h"
#include "packet/icmp.h"

/* Receiving gets more turns than sending, so that a backlog always drains. */
#define RX_BURSTS_PER_TURN 3

/* The most record units that one turn of the loop can make. */
#define TURN_UNITS                                                                                 \
    (ENGINE_MAX_PORTS * (PORT_MAX_BURST * (RX_BURSTS_PER_TURN * RECORD_MAX_UNITS + 3) +            \
                         2 * PROTOCOL_POLL_BUDGET) +                                               \
     1)

/* The recorder is flushed when it has FLUSH_UNITS, or after FLUSH_PERIOD. */
#define FLUSH_UNITS 256
#define FLUSH_PERIOD (200 * MICROSECOND)
#define TICK_PERIOD MILLISECOND

_Static_assert(FLUSH_UNITS + TURN_UNITS <= RECORDER_UNITS, "a turn must fit the recorder");

/* Sending stops while this much of the ring is still free, for packets that are in flight. */
#define RECEIVE_RESERVE (RECORD_RING_UNITS / 2)

/* A frame can be stamped, in the kernel or the NIC, a while before it can be received. */
#define STAMP_PIPELINE (10 * MILLISECOND)

/* With nothing to time, as in a daemon between runs, a worker need not burn its CPU. */
#define IDLE_SLEEP (500 * MICROSECOND)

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

void queue_divert(struct queue_ctx *ctx, struct rte_mbuf *frame, enum frame_kind kind,
                  const struct frame_view *view)
{
    enum counter counter = kind == FRAME_FRAGMENT ? COUNTER_FRAGMENTS : COUNTER_FOREIGN;
    bool tcp = kind == FRAME_IP && view->protocol == IPPROTO_TCP &&
               atomic_load_explicit(ctx->wants_tcp, memory_order_relaxed);

    if (tcp || is_for_control(kind, view)) {
        /* A flood of TCP or pings may fill only half the ring, to leave room for ARP and neighbour
         * discovery. */
        bool may_flood = tcp || (kind == FRAME_IP &&
                                 view->data[view->l4] == icmp_echo_request_type(view->version));
        bool room =
            !may_flood || rte_ring_count(ctx->to_control) < rte_ring_free_count(ctx->to_control);

        if (room && rte_ring_mp_enqueue(ctx->to_control, frame) == 0) {
            queue_count(ctx, COUNTER_CONTROL_FRAMES, 1);
            return;
        }
        counter = COUNTER_CONTROL_DROPPED;
    }
    /* Between trials, the last trial's late packets match no flow, and are not foreign. */
    if (counter != COUNTER_FOREIGN || ctx->worker->trial || ctx->worker->reflector)
        queue_count(ctx, counter, 1);
    rte_pktmbuf_free(frame);
}

static void dispatch(struct queue_ctx *ctx, struct burst *burst)
{
    struct worker *worker = ctx->worker;
    unsigned recorded = worker->recorder.count;

    if (!worker->reflector)
        receiver_receive(ctx, burst);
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

/* Fills rx_burst with one poll, since a call to the driver costs more than a reading of the clock.
 */
static void fill_rx_burst(struct queue_ctx *ctx)
{
    struct burst *rx_burst = &ctx->rx_burst;
    uint16_t room = RTE_ALIGN_FLOOR(PORT_MAX_BURST - rx_burst->count, ctx->min_rx_burst);
    uint16_t count = room ? port_receive(ctx->queue, rx_burst->frames + rx_burst->count, room) : 0;

    if (count > 0 && !ctx->software_rx) {
        rx_burst->now = ctx->worker->now = host_now();
        rx_burst->count = count;
        port_rx_stamps(ctx->queue, rx_burst->frames, count, rx_burst->now, rx_burst->stamps);
        ctx->drained_until = RTE_MAX(ctx->drained_until, rx_burst->stamps[0]);
        return;
    }
    for (uint16_t sharing; count > 0; count -= sharing) {
        sharing = RTE_MIN(count, ctx->rx_burst_size);
        rx_burst_stamp(ctx, sharing, ctx->worker->now = host_now());
    }
}

/* `polled` is a time from before the last poll. If that poll left room in rx_burst, the queue was
 * empty then. */
static void count_waits(struct queue_ctx *ctx, nanos_t polled)
{
    const struct burst *rx_burst = &ctx->rx_burst;

    counter_add(&ctx->worker->waits[wait_bin(rx_burst->now - ctx->drained_until)], rx_burst->count);
    if (rx_burst->count + ctx->min_rx_burst <= PORT_MAX_BURST)
        ctx->drained_until = polled;
}

/* Stamps a whole burst before it processes any frame of it. Returns whether there was any work. */
static bool receive(struct queue_ctx *ctx)
{
    for (unsigned turn = 0; turn < RX_BURSTS_PER_TURN; turn++) {
        nanos_t polled = ctx->worker->now;

        if (reflector_queue_is_backed_up(&ctx->reflecting))
            return true;
        fill_rx_burst(ctx);
        if (ctx->rx_burst.count == 0) {
            ctx->drained_until = ctx->worker->now;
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

    if (!ctx->from_control || !pacer_is_ready(&ctx->pacer, ctx->worker->now) ||
        rte_ring_sc_dequeue(ctx->from_control, (void **)&frame))
        return;
    pacer_plan(&ctx->pacer, &frame, 1, NULL, host_now(), &tx_times);
    if (pacer_send(&ctx->pacer, &frame, 1, &tx_times, NO_FLOW, 0) == 0 &&
        rte_ring_mp_enqueue(ctx->from_control, frame)) {
        queue_count(ctx, COUNTER_CONTROL_DROPPED, 1);
        rte_pktmbuf_free(frame);
    }
}

/* Returns whether a test packet was sent. */
static bool poll_tx(struct queue_ctx *ctx, bool may_send)
{
    send_control_frame(ctx);
    if (reflector_queue_is_backed_up(&ctx->reflecting))
        reflector_queue_send(ctx);
    return may_send && sender_is_due(&ctx->sender, ctx->worker->now + ctx->pacer.lead) &&
           sender_send(ctx);
}

/* Returns whether there was any work. */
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

/* Tells the stats lcores a time before which this worker has nothing more to record. */
static void record_tick(struct worker *worker)
{
    nanos_t until = worker->now;

    for (unsigned i = 0; i < worker->queue_count; i++) {
        const struct queue_ctx *ctx = &worker->queues[i];

        if (!ctx->software_rx)
            until = RTE_MIN(until, ctx->drained_until - STAMP_PIPELINE);
        until = RTE_MIN(until, pacer_oldest_awaited(&ctx->pacer));
    }
    recorder_add(&worker->recorder, (struct record_head){.kind = RECORD_TICK, .time = until});
    worker->ticked = worker->now;
}

static void flush_records(struct worker *worker)
{
    if (worker->recorder.count < FLUSH_UNITS && worker->now - worker->flushed < FLUSH_PERIOD)
        return;
    if (worker->now - worker->ticked >= TICK_PERIOD)
        record_tick(worker);
    recorder_flush(&worker->recorder);
    worker->flushed = worker->now;
}

/* A full ring first stops the sender. Only if that is not enough does receiving wait. */
static bool run_turn(struct worker *worker)
{
    struct recorder *recorder = &worker->recorder;
    bool may_send = recorder->room >= RECEIVE_RESERVE;
    bool busy = false;

    if (!may_send && !worker->tx_blocked)
        counter_add(&worker->counters[COUNTER_RING_FULL], 1);
    worker->tx_blocked = !may_send;
    if (recorder->room < 2 * RECORDER_UNITS) {
        recorder_update_room(recorder);
        return false;
    }
    for (unsigned i = 0; i < worker->queue_count; i++)
        busy |= poll_tx(&worker->queues[i], may_send);
    for (unsigned i = 0; i < worker->queue_count; i++)
        busy |= poll_rx(&worker->queues[i]);
    if (worker->trial)
        flush_records(worker);
    return busy;
}

/* A software stamp serves a whole burst, so `burst` bounds receiving too. */
static void set_rx_burst_size(struct queue_ctx *ctx, unsigned most)
{
    ctx->rx_burst_size =
        ctx->software_rx ? (uint16_t)RTE_ALIGN_MUL_CEIL(most, ctx->min_rx_burst) : PORT_MAX_BURST;
}

static void begin_trial(struct worker *worker, const struct trial *trial)
{
    unsigned burst = PORT_MAX_BURST;

    for (unsigned i = 0; i < trial_size(trial); i++) {
        burst = RTE_MIN(burst, trial->flows[i]->spec.settings->burst);
        worker->calls_received |= trial->flows[i]->ops.received != NULL;
    }
    for (unsigned i = 0; i < worker->queue_count; i++) {
        set_rx_burst_size(&worker->queues[i], burst);
        sender_begin(&worker->queues[i], trial);
    }
    worker->trial = trial;
    worker->recorder.shards = trial->shards;
    worker->longest_stall = 0;
}

static void replace_flows(struct worker *worker, const struct flow_replace *replace)
{
    for (unsigned i = 0; i < worker->queue_count; i++)
        sender_replace(&worker->queues[i], replace);
    if (replace->reset_stall)
        worker->longest_stall = 0;
}

static void halt_senders(struct worker *worker)
{
    for (unsigned i = 0; i < worker->queue_count; i++)
        sender_halt(&worker->queues[i].sender);
}

static void end_trial(struct worker *worker)
{
    halt_senders(worker);
    record_tick(worker);
    recorder_flush(&worker->recorder);
    for (unsigned i = 0; i < worker->queue_count; i++) {
        pacer_forget_flows(&worker->queues[i].pacer);
        receiver_clear_cache(&worker->queues[i].receiver);
        worker->queues[i].sender.polled = NULL;
    }
    worker->calls_received = false;
    worker->trial = NULL;
}

static void set_reflector(struct worker *worker, const struct reflector *reflector)
{
    for (unsigned i = 0; i < worker->queue_count; i++) {
        struct queue_ctx *ctx = &worker->queues[i];

        reflector_queue_discard(ctx);
        reflector_queue_clear_cache(&ctx->reflecting);
        ctx->pacer.sessions = reflector ? ctx->reflecting.sessions : NULL;
        if (reflector)
            set_rx_burst_size(ctx, reflector->settings.burst);
    }
    worker->reflector = reflector;
}

/* Waiting replies are sent first, since they may point into a session that is about to be freed. */
static void set_control_sessions(struct worker *worker, const struct control_sessions *sessions)
{
    struct queue_ctx *ctx = &worker->queues[0];

    while (reflector_queue_is_backed_up(&ctx->reflecting))
        reflector_queue_send(ctx);
    ctx->reflecting.control_sessions = sessions;
    reflector_queue_clear_cache(&ctx->reflecting);
}

static bool has_queue(const struct worker *worker, unsigned port, unsigned queue_index)
{
    for (unsigned i = 0; i < worker->queue_count; i++)
        if (worker->queues[i].port == port && worker->queues[i].queue_index == queue_index)
            return true;
    return false;
}

static void set_next_hop(const struct worker *worker, const struct next_hop_cmd *cmd)
{
    if (has_queue(worker, cmd->flow->spec.tx_port, worker->trial->queues[cmd->flow->index]))
        flow_set_dst_mac(cmd->flow, &cmd->mac);
}

static void set_addresses(struct worker *worker, const struct reflector_addresses_cmd *cmd)
{
    struct reflector *reflector = cmd->reflector;

    if (!has_queue(worker, 0, 0))
        return;
    memcpy(reflector->addresses, cmd->from->addresses, sizeof(reflector->addresses));
    memcpy(reflector->others, cmd->from->others, sizeof(reflector->others));
    reflector->address_count = cmd->from->address_count;
    reflector->other_count = cmd->from->other_count;
    reflector_queue_clear_cache(&worker->queues[0].reflecting);
}

/* False for CMD_QUIT. */
static bool handle_cmd(struct worker *worker, struct lcore_cmd cmd)
{
    if (cmd.kind == CMD_BEGIN)
        begin_trial(worker, cmd.arg);
    else if (cmd.kind == CMD_REPLACE)
        replace_flows(worker, cmd.arg);
    else if (cmd.kind == CMD_HALT)
        halt_senders(worker);
    else if (cmd.kind == CMD_END)
        end_trial(worker);
    else if (cmd.kind == CMD_REFLECT)
        set_reflector(worker, cmd.arg);
    else if (cmd.kind == CMD_SESSIONS)
        set_control_sessions(worker, cmd.arg);
    else if (cmd.kind == CMD_NEXT_HOP)
        set_next_hop(worker, cmd.arg);
    else if (cmd.kind == CMD_ADDRESSES)
        set_addresses(worker, cmd.arg);
    lcore_cmd_done(&worker->cmds);
    return cmd.kind != CMD_QUIT;
}

static void idle(const struct worker *worker)
{
    if (!worker->trial && !worker->reflector)
        nanos_sleep(IDLE_SLEEP);
    else if (worker->crowded)
        sched_yield();
}

int worker_main(void *arg)
{
    struct worker *worker = arg;
    struct lcore_cmd cmd;

    worker->now = host_now();
    while (!lcore_cmd_take(&worker->cmds, &cmd) || handle_cmd(worker, cmd)) {
        nanos_t before = worker->now;

        if (!run_turn(worker))
            idle(worker);
        /* Reading the clock costs as much as a packet, so a turn's own reading is reused. */
        if (worker->now == before)
            worker->now = host_now();
        if (worker->trial && worker->now - before > worker->longest_stall)
            worker->longest_stall = worker->now - before;
    }
    return 0;
}

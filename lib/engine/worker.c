#include "engine/worker.h"

#include <netinet/icmp6.h>
#include <sched.h>

#include "clock/host.h"
#include "engine/answers.h"
#include "engine/share.h"
#include "engine/succession.h"
#include "packet/icmp.h"

/* Receiving gets more turns than sending, so that a backlog always drains. */
#define RX_BURSTS_PER_TURN 3

/* The most units that one turn of the loop can record, and when a batch is worth sending. */
#define TURN_UNITS                                                                                 \
    (ENGINE_MAX_PORTS * (PORT_MAX_BURST * (RX_BURSTS_PER_TURN * RECORD_MAX_UNITS + 3) +            \
                         2 * EXCHANGE_ANSWERS_PER_TURN) +                                          \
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

void lane_pass_on(struct lane *lane, struct rte_mbuf *frame, enum frame_kind kind,
                  const struct frame_view *view)
{
    enum counter counter = kind == FRAME_FRAGMENT ? COUNTER_FRAGMENTS : COUNTER_FOREIGN;
    bool tcp = kind == FRAME_IP && view->protocol == IPPROTO_TCP &&
               atomic_load_explicit(lane->wants_tcp, memory_order_relaxed);

    if (tcp || is_for_control(kind, view)) {
        /* A flood of these must leave room for a gateway that asks who we are. */
        bool may_flood = tcp || (kind == FRAME_IP &&
                                 view->data[view->l4] == icmp_echo_request_type(view->version));
        bool room = !may_flood || rte_ring_count(lane->inbox) < rte_ring_free_count(lane->inbox);

        if (room && rte_ring_mp_enqueue(lane->inbox, frame) == 0) {
            lane_count(lane, COUNTER_CONTROL_FRAMES, 1);
            return;
        }
        counter = COUNTER_CONTROL_DROPPED;
    }
    /* Once a stopped trial has been let go of, its own last packets match no flow. */
    if (counter != COUNTER_FOREIGN || lane->worker->trial || lane->worker->reflector)
        lane_count(lane, counter, 1);
    rte_pktmbuf_free(frame);
}

static void dispatch(struct lane *lane, struct burst *burst)
{
    struct worker *worker = lane->worker;
    unsigned recorded = worker->recorder.count;

    if (!worker->reflector)
        receiver_take(lane, burst);
    else if (worker->trial)
        share_receive(lane, burst);
    else
        mirror_receive(lane, burst);
    if (unlikely(worker->paces_by_replies))
        answers_notice(lane, recorded);
}

/* Fills the intake with one poll, since a driver's call costs more than a reading of the clock. */
static void gather(struct lane *lane)
{
    struct burst *intake = &lane->intake;
    uint16_t room = RTE_ALIGN_FLOOR(PORT_MAX_BURST - intake->count, lane->min_rx_burst);
    uint16_t count = room ? port_receive(lane->queue, intake->frames + intake->count, room) : 0;

    if (count > 0 && !lane->software_rx) {
        intake->now = lane->worker->now = host_now();
        intake->count = count;
        port_rx_stamps(lane->queue, intake->frames, count, intake->now, intake->stamps);
        lane->heard_until = RTE_MAX(lane->heard_until, intake->stamps[0]);
        return;
    }
    for (uint16_t sharing; count > 0; count -= sharing) {
        sharing = RTE_MIN(count, lane->rx_burst);
        intake_stamp(lane, sharing, lane->worker->now = host_now());
    }
}

/* polled is from before the intake's last poll, which emptied the queue if it left room. */
static void count_waits(struct lane *lane, nanos_t polled)
{
    const struct burst *intake = &lane->intake;

    counter_add(&lane->worker->waits[wait_bin(intake->now - lane->heard_until)], intake->count);
    if (intake->count + lane->min_rx_burst <= PORT_MAX_BURST)
        lane->heard_until = polled;
}

/* Whatever is waiting gets its stamp before any of it is looked at. */
static bool receive(struct lane *lane)
{
    for (unsigned turn = 0; turn < RX_BURSTS_PER_TURN; turn++) {
        nanos_t polled = lane->worker->now;

        if (mirror_is_backed_up(&lane->mirror))
            return true;
        gather(lane);
        if (lane->intake.count == 0) {
            lane->heard_until = lane->worker->now;
            return turn > 0;
        }
        if (lane->software_rx && lane->worker->trial)
            count_waits(lane, polled);
        dispatch(lane, &lane->intake);
        lane->intake.count = 0;
    }
    return true;
}

static void send_control_frame(struct lane *lane)
{
    struct rte_mbuf *frame;
    struct departure departure;

    if (!lane->outbox || !outlet_is_ready(&lane->outlet, lane->worker->now) ||
        rte_ring_sc_dequeue(lane->outbox, (void **)&frame))
        return;
    outlet_plan(&lane->outlet, &frame, 1, NULL, host_now(), &departure);
    if (outlet_send(&lane->outlet, &frame, 1, &departure, NO_FLOW, 0) == 0 &&
        rte_ring_mp_enqueue(lane->outbox, frame)) {
        lane_count(lane, COUNTER_CONTROL_DROPPED, 1);
        rte_pktmbuf_free(frame);
    }
}

/* These two return whether there was anything to do. */
static bool speak(struct lane *lane, bool may_send)
{
    send_control_frame(lane);
    if (mirror_is_backed_up(&lane->mirror))
        mirror_send(lane);
    return may_send && sender_is_due(&lane->sender, lane->worker->now + lane->outlet.lead) &&
           sender_send(lane);
}

static bool hear(struct lane *lane)
{
    bool busy = receive(lane);

    if (unlikely(lane->sender.exchanges))
        busy |= exchange_collect(lane);
    if (port_stamps_later(lane->queue))
        busy |= outlet_collect(&lane->outlet, &lane->worker->recorder) > 0;
    return busy;
}

static void tick(struct worker *worker)
{
    nanos_t until = worker->now;

    for (unsigned i = 0; i < worker->lane_count; i++) {
        const struct lane *lane = &worker->lanes[i];

        if (!lane->software_rx)
            until = RTE_MIN(until, lane->heard_until - STAMP_PIPELINE);
        until = RTE_MIN(until, outlet_oldest_awaited(&lane->outlet));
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
    for (unsigned i = 0; i < worker->lane_count; i++)
        busy |= speak(&worker->lanes[i], may_send);
    for (unsigned i = 0; i < worker->lane_count; i++)
        busy |= hear(&worker->lanes[i]);
    if (worker->trial)
        report(worker);
    return busy;
}

/* A software stamp serves a whole burst, so `burst` bounds receiving too. */
static void size_rx_burst(struct lane *lane, unsigned most)
{
    lane->rx_burst =
        lane->software_rx ? (uint16_t)RTE_ALIGN_MUL_CEIL(most, lane->min_rx_burst) : PORT_MAX_BURST;
}

static void begin(struct worker *worker, const struct trial *trial)
{
    unsigned burst = PORT_MAX_BURST;

    for (unsigned i = 0; i < trial_size(trial); i++) {
        burst = RTE_MIN(burst, trial->flows[i]->spec.settings->burst);
        worker->paces_by_replies |= answers_need_notice(trial->flows[i]);
    }
    for (unsigned i = 0; i < worker->lane_count; i++) {
        size_rx_burst(&worker->lanes[i], burst);
        sender_begin(&worker->lanes[i], trial);
    }
    worker->trial = trial;
    worker->recorder.shards = trial->shards;
    worker->longest_stall = 0;
}

static void succeed(struct worker *worker, const struct succession *succession)
{
    for (unsigned i = 0; i < worker->lane_count; i++)
        sender_succeed(&worker->lanes[i], succession);
    if (succession->afresh)
        worker->longest_stall = 0;
}

static void halt(struct worker *worker)
{
    for (unsigned i = 0; i < worker->lane_count; i++)
        sender_halt(&worker->lanes[i].sender);
}

static void end(struct worker *worker)
{
    halt(worker);
    tick(worker);
    recorder_flush(&worker->recorder);
    for (unsigned i = 0; i < worker->lane_count; i++) {
        outlet_disown(&worker->lanes[i].outlet);
        receiver_forget(&worker->lanes[i].receiver);
        worker->lanes[i].sender.exchanges = NULL;
    }
    worker->paces_by_replies = false;
    worker->trial = NULL;
}

static void reflect(struct worker *worker, const struct reflector *reflector)
{
    for (unsigned i = 0; i < worker->lane_count; i++) {
        mirror_discard(&worker->lanes[i]);
        mirror_forget(&worker->lanes[i].mirror);
        worker->lanes[i].outlet.sessions = reflector ? worker->lanes[i].mirror.sessions : NULL;
        if (reflector)
            size_rx_burst(&worker->lanes[i], reflector->settings.burst);
    }
    worker->reflector = reflector;
}

/* Replies that wait may need a grant that is about to go. */
static void grant(struct worker *worker, const struct grants *grants)
{
    struct lane *lane = &worker->lanes[0];

    while (mirror_is_backed_up(&lane->mirror))
        mirror_send(lane);
    lane->mirror.grants = grants;
    mirror_forget(&lane->mirror);
}

/* False for ORDER_QUIT. */
static bool obey(struct worker *worker, struct order order)
{
    if (order.kind == ORDER_BEGIN)
        begin(worker, order.subject);
    else if (order.kind == ORDER_SUCCEED)
        succeed(worker, order.subject);
    else if (order.kind == ORDER_HALT)
        halt(worker);
    else if (order.kind == ORDER_END)
        end(worker);
    else if (order.kind == ORDER_REFLECT)
        reflect(worker, order.subject);
    else if (order.kind == ORDER_GRANT)
        grant(worker, order.subject);
    mailbox_done(&worker->mailbox);
    return order.kind != ORDER_QUIT;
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
    struct order order;

    worker->now = host_now();
    while (!mailbox_take(&worker->mailbox, &order) || obey(worker, order)) {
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

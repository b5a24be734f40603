#include "engine/tx/pacer.h"

#include "clock/host.h"
#include "engine/reflector/sessions.h"
#include "packet/frame.h"

/* A frame that is behind time is scheduled this many margins ahead, to ride out an interrupt. */
#define MARGINS_AHEAD 4

/* A NIC has sent a frame, and said so, this long after the frame's time. */
#define REPORT_TIME (20 * MICROSECOND)

void pacer_init(struct pacer *pacer, struct port_queue *queue, const struct port_info *info)
{
    pacer->queue = queue;
    pacer->scheduled = info->tx_source == STAMP_SCHEDULED;
    pacer->may_be_late = pacer->scheduled && !info->never_late;
    pacer->one_by_one = info->kind == PORT_KERNEL;
    pacer->spaced = pacer->scheduled || (info->has_wire && info->speed_bps > 0);
    pacer->lead = pacer->scheduled ? info->schedule_horizon : 0;
    pacer->margin = pacer->scheduled ? info->schedule_margin : 0;
    pacer->backlog = pacer->scheduled ? pacer->lead : SOFTWARE_BACKLOG;
    pacer->held_back = !pacer->scheduled && !info->exact_wire;
    pacer->check_at = queue->tx_behind && pacer->spaced ? 0 : NANOS_NEVER;
    pacer->unchecked = 0;
    if (pacer->spaced && info->speed_bps > 0)
        pacer->byte_time =
            (uint64_t)((((unsigned __int128)8 * SECOND << 32) - 1) / info->speed_bps);
    if (pacer->scheduled && !info->exact_wire)
        pacer->byte_time += pacer->byte_time >> WIRE_TOLERANCE_SHIFT;
    pacer->gap_time = pacer->byte_time * (FCS_SIZE + LINE_OVERHEAD + info->extra_gap);
}

static struct wire_time at_least(struct wire_time time, nanos_t least)
{
    return time.whole < least ? (struct wire_time){least, 0} : time;
}

static struct wire_time after(struct wire_time start, uint64_t span)
{
    span += start.fraction;
    return (struct wire_time){start.whole + (nanos_t)(span >> 32), (uint32_t)span};
}

static nanos_t rounded_up(struct wire_time time)
{
    return time.whole + (time.fraction > 0);
}

static __attribute__((noinline)) void plan_scheduled(const struct pacer *pacer,
                                                     struct rte_mbuf **frames, uint16_t count,
                                                     const nanos_t *due, nanos_t now,
                                                     struct tx_times *tx_times)
{
    /* The nearer a frame's time, the sooner its place in the ring is free again. */
    nanos_t least =
        now + (now < pacer->ring_full_until ? LEAST_MARGINS_AHEAD : MARGINS_AHEAD) * pacer->margin;
    struct wire_time start = pacer->free;

    tx_times->handed = now;
    for (size_t i = 0; i < count; i++) {
        nanos_t wanted = due ? RTE_MAX(due[i], least) : least;

        if (wanted > start.whole) {
            start = (struct wire_time){port_schedule(pacer->queue, frames[i], wanted, false), 0};
            tx_times->times[i] = start.whole;
        } else {
            tx_times->times[i] = port_schedule(pacer->queue, frames[i], rounded_up(start), true);
        }
        tx_times->ends[i] = start =
            after(start, pacer->byte_time * frames[i]->data_len + pacer->gap_time);
    }
}

void pacer_plan(struct pacer *pacer, struct rte_mbuf **frames, uint16_t count, const nanos_t *due,
                nanos_t now, struct tx_times *tx_times)
{
    if (pacer->scheduled) {
        plan_scheduled(pacer, frames, count, due, now, tx_times);
        return;
    }

    const nanos_t correction = pacer_stamp(pacer, 0);
    const uint64_t byte_time = pacer->byte_time, gap_time = pacer->gap_time;
    struct wire_time start = at_least(pacer->free, now);

    tx_times->handed = start.whole;
    for (size_t i = 0; i < count; i++) {
        tx_times->times[i] = rounded_up(start) + correction;
        tx_times->ends[i] = start = after(start, byte_time * frames[i]->data_len + gap_time);
    }
}

/* Some NICs never count late frames, so the clock decides. Late frames leave at once and push
 * those behind them, so the whole burst is in doubt and the wire is busy for longer. */
static inline void check_on_time(struct pacer *pacer, struct tx_times *tx_times)
{
    nanos_t lateness = host_now() + pacer->margin - tx_times->times[0];

    if (lateness > 0) {
        tx_times->missed = true;
        pacer->free.whole += lateness;
        pacer->ready_at += lateness;
    }
}

/* For frames that are on the wire from start to end. The slowest wire falls further behind while it
 * sends, and catches up while the nominal one is idle. */
static inline void take_wire(struct pacer *pacer, nanos_t start, const struct wire_time *end)
{
    nanos_t ready_at = end->whole - pacer->backlog;

    if (pacer->held_back) {
        nanos_t idle = start - pacer->free.whole;
        int64_t surplus = pacer->surplus;

        if (idle > 0) {
            surplus += pacer->free.fraction;
            surplus = idle > surplus >> 32 ? 0 : surplus - (idle << 32);
        }
        pacer->surplus = surplus += (end->whole - start) << (32 - WIRE_TOLERANCE_SHIFT);
        ready_at += surplus >> 32;
    }
    pacer->free = *end;
    pacer->ready_at = ready_at;
}

/* A scheduling NIC's ring is often full of frames that wait for their time, so there only a
 * refusal at this moment counts. */
static void check_backlog(struct pacer *pacer, bool declined_now, nanos_t now)
{
    pacer->behind = port_tx_behind(pacer->queue, pacer->unchecked,
                                   pacer->scheduled ? declined_now : pacer->declined, now);
    pacer->declined = false;
    pacer->unchecked = 0;
    pacer->check_at = RTE_MAX(pacer->ready_at + pacer->backlog, now) + REPORT_TIME;
}

/* The general twin of the end of pacer_send(). */
static __attribute__((noinline)) uint16_t account(struct pacer *pacer, uint16_t count,
                                                  uint16_t sent, struct tx_times *tx_times)
{
    if (sent < count) {
        pacer->declined = true;
        pacer->ring_full_until = tx_times->handed + MARGINS_AHEAD * pacer->margin;
    }
    if (sent > 0)
        take_wire(pacer, tx_times->handed, &tx_times->ends[sent - 1]);
    pacer->unchecked += sent;
    if (tx_times->handed >= pacer->check_at)
        check_backlog(pacer, sent < count, tx_times->handed);
    tx_times->missed = pacer->behind;
    if (pacer->may_be_late && sent > 0)
        check_on_time(pacer, tx_times);
    return sent;
}

static __attribute__((noinline)) uint16_t send_and_await(struct pacer *pacer,
                                                         struct rte_mbuf **frames, uint16_t count,
                                                         struct tx_times *tx_times, uint16_t flow,
                                                         uint32_t seq)
{
    uint16_t sent = port_send(pacer->queue, frames, count, tx_times->handed);

    for (uint16_t i = 0; i < sent; i++)
        pacer->awaited[pacer->awaited_tail++ % PORT_MAX_AWAITED] =
            (struct awaited_stamp){tx_times->handed, seq + i, flow};
    tx_times->missed = false;
    return pacer->spaced ? account(pacer, count, sent, tx_times) : sent;
}

uint16_t pacer_send(struct pacer *pacer, struct rte_mbuf **frames, uint16_t count,
                    struct tx_times *tx_times, uint16_t flow, uint32_t seq)
{
    if (unlikely(port_stamps_later(pacer->queue)))
        return send_and_await(pacer, frames, count, tx_times, flow, seq);

    uint16_t sent = port_send(pacer->queue, frames, count, tx_times->handed);

    tx_times->missed = pacer->behind;
    if (!pacer->spaced)
        return sent;
    if (sent < count || sent == 0 || tx_times->handed >= pacer->check_at)
        return account(pacer, count, sent, tx_times);
    take_wire(pacer, tx_times->handed, &tx_times->ends[(size_t)sent - 1]);
    pacer->unchecked += sent;
    if (pacer->may_be_late)
        check_on_time(pacer, tx_times);
    return sent;
}

unsigned pacer_collect(struct pacer *pacer, struct recorder *recorder)
{
    nanos_t stamps[PORT_MAX_BURST];

    if (pacer->awaited_head == pacer->awaited_tail)
        return 0;

    uint16_t count = port_tx_stamps(pacer->queue, stamps, PORT_MAX_BURST);
    for (uint16_t i = 0; i < count; i++) {
        const struct awaited_stamp *frame =
            &pacer->awaited[pacer->awaited_head++ % PORT_MAX_AWAITED];
        bool untimed = stamps[i] == NANOS_UNDEFINED;

        if (frame->flow == FOLLOW_UP_FLOW)
            sessions_set_tx_stamp(pacer->sessions, frame->seq, pacer->awaited_head - 1, stamps[i]);
        else if (frame->flow != NO_FLOW)
            recorder_add(recorder,
                         (struct record_head){.kind = RECORD_SENT,
                                              .untimed = untimed,
                                              .count = 1,
                                              .flow = frame->flow,
                                              .seq = frame->seq,
                                              .time = untimed ? frame->handed : stamps[i]});
    }
    return count;
}

nanos_t pacer_oldest_awaited(const struct pacer *pacer)
{
    if (pacer->awaited_head == pacer->awaited_tail)
        return NANOS_NEVER;
    return pacer->awaited[pacer->awaited_head % PORT_MAX_AWAITED].handed;
}

void pacer_forget_flows(struct pacer *pacer)
{
    for (uint32_t i = pacer->awaited_head; i != pacer->awaited_tail; i++)
        pacer->awaited[i % PORT_MAX_AWAITED].flow = NO_FLOW;
}

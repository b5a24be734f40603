#include "engine/tx/pacer.h"

#include "clock/host.h"
#include "engine/reflector/sessions.h"
#include "packet/frame.h"

/* A frame that is behind time is scheduled this many margins ahead, to ride out an interrupt. */
#define MARGINS_AHEAD 4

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
    if (pacer->spaced && info->speed_bps > 0)
        pacer->byte_time =
            (uint64_t)((((unsigned __int128)8 * SECOND << 32) - 1) / info->speed_bps);
}

static struct wire_time at_least(struct wire_time time, nanos_t least)
{
    return time.whole < least ? (struct wire_time){least, 0} : time;
}

static struct wire_time after_frame(const struct pacer *pacer, struct wire_time start,
                                    const struct rte_mbuf *frame)
{
    uint64_t span =
        start.fraction + pacer->byte_time * (frame->data_len + FCS_SIZE + LINE_OVERHEAD);

    return (struct wire_time){start.whole + (nanos_t)(span >> 32), (uint32_t)span};
}

void pacer_plan(struct pacer *pacer, struct rte_mbuf **frames, uint16_t count, const nanos_t *due,
                nanos_t now, struct tx_times *tx_times)
{
    nanos_t correction = pacer_stamp(pacer, 0);
    struct wire_time start = at_least(pacer->free, now + MARGINS_AHEAD * pacer->margin);

    tx_times->handed = pacer->scheduled ? now : start.whole;
    for (uint16_t i = 0; i < count; i++) {
        if (pacer->scheduled && due)
            start = at_least(start, due[i]);

        nanos_t time = start.whole + (start.fraction > 0);
        if (pacer->scheduled) {
            nanos_t asked = time;

            port_schedule(pacer->queue, frames[i], &time);
            if (time > asked)
                start = at_least(start, time);
        }
        tx_times->times[i] = time + correction;
        tx_times->ends[i] = start = after_frame(pacer, start, frames[i]);
    }
}

/* Some NICs never count late frames, so the clock decides. Late frames leave at once and push
 * those behind them, so the whole burst is in doubt and the wire is busy for longer. */
static void check_on_time(struct pacer *pacer, struct tx_times *tx_times)
{
    nanos_t lateness = host_now() + pacer->margin - tx_times->times[0];

    tx_times->missed = lateness > 0;
    if (tx_times->missed)
        pacer->free.whole += lateness;
}

uint16_t pacer_send(struct pacer *pacer, struct rte_mbuf **frames, uint16_t count,
                    struct tx_times *tx_times, uint16_t flow, uint32_t seq)
{
    uint16_t sent = port_send(pacer->queue, frames, count, tx_times->handed);

    tx_times->missed = false;
    if (sent == 0)
        return 0;
    if (pacer->spaced)
        pacer->free = tx_times->ends[sent - 1];
    if (pacer->may_be_late)
        check_on_time(pacer, tx_times);
    if (port_stamps_later(pacer->queue)) {
        for (uint16_t i = 0; i < sent; i++)
            pacer->awaited[pacer->awaited_tail++ % PORT_MAX_AWAITED] =
                (struct awaited_stamp){tx_times->handed, seq + i, flow};
    }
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

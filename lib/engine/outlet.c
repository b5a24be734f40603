#include "engine/outlet.h"

#include "clock/host.h"
#include "engine/sessions.h"
#include "packet/frame.h"

/* A frame that is behind time is scheduled this many margins ahead, to ride out an interrupt. */
#define MARGINS_AHEAD 4

void outlet_init(struct outlet *outlet, struct port_queue *queue, const struct port_info *info)
{
    outlet->queue = queue;
    outlet->scheduled = info->tx_source == STAMP_SCHEDULED;
    outlet->may_be_late = outlet->scheduled && !info->never_late;
    outlet->one_by_one = info->kind == PORT_KERNEL;
    outlet->spaced = outlet->scheduled || (info->has_wire && info->speed_bps > 0);
    outlet->lead = outlet->scheduled ? info->schedule_horizon : 0;
    outlet->margin = outlet->scheduled ? info->schedule_margin : 0;
    outlet->backlog = outlet->scheduled ? outlet->lead : SOFTWARE_BACKLOG;
    if (outlet->spaced && info->speed_bps > 0)
        outlet->byte_time =
            (uint64_t)((((unsigned __int128)8 * SECOND << 32) - 1) / info->speed_bps);
}

static struct wire_time at_least(struct wire_time time, nanos_t least)
{
    return time.whole < least ? (struct wire_time){least, 0} : time;
}

static struct wire_time after_frame(const struct outlet *outlet, struct wire_time start,
                                    const struct rte_mbuf *frame)
{
    uint64_t span =
        start.fraction + outlet->byte_time * (frame->data_len + FCS_SIZE + LINE_OVERHEAD);

    return (struct wire_time){start.whole + (nanos_t)(span >> 32), (uint32_t)span};
}

void outlet_plan(struct outlet *outlet, struct rte_mbuf **frames, uint16_t count,
                 const nanos_t *due, nanos_t now, struct departure *departure)
{
    nanos_t correction = outlet_stamp(outlet, 0);
    struct wire_time start = at_least(outlet->free, now + MARGINS_AHEAD * outlet->margin);

    departure->handed = outlet->scheduled ? now : start.whole;
    for (uint16_t i = 0; i < count; i++) {
        if (outlet->scheduled && due)
            start = at_least(start, due[i]);

        nanos_t time = start.whole + (start.fraction > 0);
        if (outlet->scheduled) {
            nanos_t asked = time;

            port_schedule(outlet->queue, frames[i], &time);
            if (time > asked)
                start = at_least(start, time);
        }
        departure->times[i] = time + correction;
        departure->ends[i] = start = after_frame(outlet, start, frames[i]);
    }
}

/* Some NICs never count late frames, so the clock decides. Late frames leave at once and push
 * those behind them, so the whole burst is in doubt and the wire is busy for longer. */
static void check_on_time(struct outlet *outlet, struct departure *departure)
{
    nanos_t lateness = host_now() + outlet->margin - departure->times[0];

    departure->missed = lateness > 0;
    if (departure->missed)
        outlet->free.whole += lateness;
}

uint16_t outlet_send(struct outlet *outlet, struct rte_mbuf **frames, uint16_t count,
                     struct departure *departure, uint16_t flow, uint32_t seq)
{
    uint16_t sent = port_send(outlet->queue, frames, count, departure->handed);

    departure->missed = false;
    if (sent == 0)
        return 0;
    if (outlet->spaced)
        outlet->free = departure->ends[sent - 1];
    if (outlet->may_be_late)
        check_on_time(outlet, departure);
    if (port_stamps_later(outlet->queue)) {
        for (uint16_t i = 0; i < sent; i++)
            outlet->awaited[outlet->awaited_tail++ % PORT_MAX_AWAITED] =
                (struct awaited){departure->handed, seq + i, flow};
    }
    return sent;
}

unsigned outlet_collect(struct outlet *outlet, struct recorder *recorder)
{
    nanos_t stamps[PORT_MAX_BURST];

    if (outlet->awaited_head == outlet->awaited_tail)
        return 0;

    uint16_t count = port_tx_stamps(outlet->queue, stamps, PORT_MAX_BURST);
    for (uint16_t i = 0; i < count; i++) {
        const struct awaited *frame = &outlet->awaited[outlet->awaited_head++ % PORT_MAX_AWAITED];
        bool untimed = stamps[i] == NANOS_UNDEFINED;

        if (frame->flow == FOLLOWED)
            sessions_departed(outlet->sessions, frame->seq, outlet->awaited_head - 1, stamps[i]);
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

nanos_t outlet_oldest_awaited(const struct outlet *outlet)
{
    if (outlet->awaited_head == outlet->awaited_tail)
        return NANOS_NEVER;
    return outlet->awaited[outlet->awaited_head % PORT_MAX_AWAITED].handed;
}

void outlet_disown(struct outlet *outlet)
{
    for (uint32_t i = outlet->awaited_head; i != outlet->awaited_tail; i++)
        outlet->awaited[i % PORT_MAX_AWAITED].flow = NO_FLOW;
}

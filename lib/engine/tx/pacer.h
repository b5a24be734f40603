/* The sending side of a queue: decides when frames leave, and which Tx timestamp each gets.
 *
 * On a real wire, frames handed over together leave one after another. The pacer tracks when the
 * wire falls free, gives each frame its own time from that, and holds senders back so that no
 * queue builds inside the NIC.
 *
 * A real wire is a little faster or slower than its nominal speed, so frames go out at the pace of
 * the slowest (WIRE_TOLERANCE_SHIFT). A NIC that schedules is given its times at that pace. Other
 * frames are stamped for the nominal speed, and the sender is held back by the difference. */
#pragma once

#include "engine/record.h"
#include "port/port.h"

#define NO_FLOW UINT16_MAX
/* A flow index that marks a reflector's reply, whose Tx stamp Follow-Up Telemetry needs. Its seq is
 * then the index of its session. */
#define FOLLOW_UP_FLOW (NO_FLOW - 1)

/* Enough to keep the wire busy from one turn of the worker's loop to the next. */
#define SOFTWARE_BACKLOG (2 * MICROSECOND)

struct wire_time {
    nanos_t whole;
    uint32_t fraction; /* in units of 2^-32 ns */
};

/* A frame whose send stamp has yet to come back. */
struct awaited_stamp {
    nanos_t handed;
    uint32_t seq;
    uint16_t flow;
};

struct pacer {
    struct port_queue *queue;
    bool spaced; /* there is a wire */
    bool scheduled;
    bool may_be_late;
    bool held_back;        /* by `surplus` */
    bool declined;         /* the port has turned frames down since the last check for a backlog */
    bool behind;           /* that check found one */
    bool one_by_one;       /* each frame takes a system call, which outlasts its time on a wire */
    nanos_t lead;          /* how long before its time a frame is handed to the port */
    nanos_t margin;        /* see port_info.schedule_margin */
    nanos_t backlog;       /* how far ahead of the wire frames may be */
    uint64_t byte_time;    /* in units of 2^-32 ns */
    uint64_t gap_time;     /* of a frame's FCS, preamble and gap, in the same units */
    struct wire_time free; /* when the last frame handed over will have left the wire */
    int64_t surplus;       /* how much later the slowest wire falls free, in units of 2^-32 ns */
    nanos_t ready_at;      /* when more frames may be handed over */
    nanos_t ring_full_until; /* a scheduling NIC's ring is short of room until then */
    nanos_t check_at; /* when all frames but the last `unchecked` should be gone; or NANOS_NEVER */
    uint32_t unchecked;
    struct sessions *sessions; /* for FOLLOW_UP_FLOW frames, or NULL */
    uint32_t awaited_head;
    uint32_t awaited_tail;
    struct awaited_stamp awaited[PORT_MAX_AWAITED];
};

/* The planned times of a burst. */
struct tx_times {
    nanos_t times[PORT_MAX_BURST]; /* the stamp for each frame to carry */
    struct wire_time ends[PORT_MAX_BURST];
    nanos_t handed; /* the first frame's software stamp */
    bool missed;    /* after pacer_send(): they will not leave at their times */
};

void pacer_init(struct pacer *pacer, struct port_queue *queue, const struct port_info *info);

static inline bool pacer_is_ready(const struct pacer *pacer, nanos_t now)
{
    return pacer->ready_at <= now;
}

/* Without a wire, this is the stamp of every frame that is handed over now. */
static inline nanos_t pacer_stamp(const struct pacer *pacer, nanos_t now)
{
    return now + atomic_load_explicit(&pacer->queue->tx_correction, memory_order_relaxed);
}

/* Gives each frame its time. due is when they are wanted, or NULL for as soon as may be. */
void pacer_plan(struct pacer *pacer, struct rte_mbuf **frames, uint16_t count, const nanos_t *due,
                nanos_t now, struct tx_times *tx_times);

/* Returns how many frames the port took. flow and seq, the first frame's, label the records of
 * stamps that come back later. */
uint16_t pacer_send(struct pacer *pacer, struct rte_mbuf **frames, uint16_t count,
                    struct tx_times *tx_times, uint16_t flow, uint32_t seq);

/* For a port whose stamps come later: records those that have, and returns how many. */
unsigned pacer_collect(struct pacer *pacer, struct recorder *recorder);

/* When the oldest frame still without its stamp was handed over, or NANOS_NEVER. */
nanos_t pacer_oldest_awaited(const struct pacer *pacer);

/* At the end of a trial: stamps that have yet to come back will not be recorded. */
void pacer_forget_flows(struct pacer *pacer);

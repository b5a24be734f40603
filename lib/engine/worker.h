/* A worker lcore: polls its queues, sends what is due and records what arrives. It never
 * allocates from the heap, locks, logs or writes a file. */
#pragma once

#include "engine/counters.h"
#include "engine/lcore_cmd.h"
#include "engine/reflector/reflector.h"
#include "engine/rx/receiver.h"
#include "engine/rx/wait_histogram.h"
#include "engine/trial.h"
#include "engine/tx/pacer.h"
#include "engine/tx/sender.h"

#define ENGINE_MAX_PORTS 2

/* What the control lcore keeps up to date for the workers' packets. */
struct shared_clock {
    _Atomic uint16_t estimate;         /* the Error Estimate of our stamps */
    _Atomic uint16_t untimed_estimate; /* the same where a software stamp replaced a missing one */
    _Atomic nanos_t step;              /* the system clock less the timeline */
};

/* Frames that were received together. */
struct burst {
    struct rte_mbuf *frames[PORT_MAX_BURST];
    nanos_t stamps[PORT_MAX_BURST]; /* NANOS_UNDEFINED where the port gave none */
    nanos_t now;                    /* read after the last of them was received */
    uint16_t count;
};

/* One queue of one port, in both directions. */
struct queue_ctx {
    struct worker *worker;
    struct port_queue *queue;
    unsigned port;
    unsigned queue_index;
    uint16_t min_rx_burst;  /* a power of two */
    uint16_t rx_burst_size; /* the most frames that share a software stamp */
    bool software_rx;
    nanos_t drained_until;         /* every frame that arrived before this has been received */
    struct rte_ring *to_control;   /* frames for the control lcore */
    struct rte_ring *from_control; /* frames from the control lcore; NULL except on queue 0 */
    struct reassembly *reassembly; /* NULL until a trial has needed it */
    const _Atomic bool *wants_tcp; /* the control lcore has an exception path on this port */
    struct burst rx_burst;         /* received, and to be processed in this turn */
    struct receiver receiver;
    struct sender sender;
    struct reflector_queue reflecting;
    struct pacer pacer;
};

struct worker {
    nanos_t now;              /* the latest reading of the clock */
    struct ntp_second second; /* of the latest stamp that was put in a packet */
    const struct trial *trial;
    const struct reflector *reflector;
    const struct shared_clock *clock;
    unsigned queue_count;
    bool crowded;          /* it shares its CPU, and yields when idle */
    bool tx_blocked;       /* by a record ring that is half full */
    bool calls_received;   /* a flow of the trial has protocol_ops.received */
    nanos_t flushed;       /* when the recorder was last flushed */
    nanos_t ticked;        /* when the last RECORD_TICK was made */
    nanos_t longest_stall; /* in the last trial; the control lcore reads it afterwards */
    _Atomic uint64_t counters[COUNTER_COUNT];
    _Atomic uint64_t waits[WAIT_BINS];
    struct lcore_cmd_ring cmds __rte_cache_aligned;
    struct recorder recorder __rte_cache_aligned;
    struct queue_ctx queues[ENGINE_MAX_PORTS];
};

/* The worker that sends a flow is the one to change its headers. */
struct next_hop_cmd {
    struct flow *flow;
    struct mac_address mac;
};

/* Likewise for a reflector on a kernel interface, whose one queue has one worker. */
struct reflector_addresses_cmd {
    struct reflector *reflector;
    const struct reflector *from;
};

/* An lcore's main function. It returns on CMD_QUIT. */
int worker_main(void *worker);

static inline void queue_count(struct queue_ctx *ctx, enum counter counter, uint64_t amount)
{
    counter_add(&ctx->worker->counters[counter], amount);
}

/* The Error Estimate to put in a packet. untimed: the port gave no stamp for it. */
static inline uint16_t queue_estimate(const struct queue_ctx *ctx, bool untimed)
{
    const struct shared_clock *clock = ctx->worker->clock;

    return atomic_load_explicit(untimed ? &clock->untimed_estimate : &clock->estimate,
                                memory_order_relaxed);
}

/* Appends to rx_burst.frames if it has room. The caller then reads the clock and calls
 * rx_burst_stamp(). */
static inline uint16_t rx_burst_poll(struct queue_ctx *ctx)
{
    struct burst *rx_burst = &ctx->rx_burst;

    if (rx_burst->count + ctx->rx_burst_size > PORT_MAX_BURST)
        return 0;
    return port_receive(ctx->queue, rx_burst->frames + rx_burst->count, ctx->rx_burst_size);
}

/* Gives the frames just polled their software stamp. */
static inline void rx_burst_stamp(struct queue_ctx *ctx, uint16_t count, nanos_t now)
{
    struct burst *rx_burst = &ctx->rx_burst;
    nanos_t *stamp = rx_burst->stamps + rx_burst->count;

    rx_burst->now = now;
    rx_burst->count += count;
    do
        *stamp++ = now;
    while (--count > 0);
}

/* Takes a frame that is no test packet: passes it to the control lcore if that may want it, or else
 * counts and frees it. */
void queue_divert(struct queue_ctx *ctx, struct rte_mbuf *frame, enum frame_kind kind,
                  const struct frame_view *view);

void frame_insert_tag(struct rte_mbuf *frame);

/* Puts back a VLAN tag that the port took off, so that an answer can go under it. */
static inline void frame_restore_tag(struct rte_mbuf *frame)
{
    if (unlikely(frame->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED))
        frame_insert_tag(frame);
}

/* Readies a received mbuf to be sent. */
static inline void frame_set_length(struct rte_mbuf *frame, uint16_t length)
{
    frame->pkt_len = frame->data_len = length;
    frame->ol_flags = 0;
}

/* A kernel leaves the checksum of its own packets to a NIC that a veth pair does not have. */
static inline bool frame_checksum_is_unfinished(const struct rte_mbuf *frame)
{
    return (frame->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_NONE;
}

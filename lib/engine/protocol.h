/* What a test protocol adds to the engine, as a table of operations that flow_create() chooses.
 *
 * The engine by itself sends, receives and counts plain TWAMP and STAMP packets, in inline loops.
 * Only `create` and `destroy` are required: any other operation that is NULL leaves its step to
 * those loops, so a plain flow pays one test for each burst and no call. */
#pragma once

#include "engine/record.h"
#include "metrics/batch.h"
#include "packet/frame.h"

struct burst;
struct flow;
struct flow_stats;
struct match;
struct neighbours;
struct queue_ctx;
struct rte_mbuf;
struct tx_times;

/* The most replies that the `poll` operations of one queue take in one turn of the worker. */
#define PROTOCOL_POLL_BUDGET 128

/* When and how the port received a frame. */
struct rx_info {
    nanos_t time;
    bool untimed;             /* the port gave no stamp, so `time` is a software one */
    bool checksum_unfinished; /* see frame_checksum_is_unfinished() */
};

struct protocol_ops {
    /* ---- On the control lcore ---- */

    /* Makes the protocol's state, and may adjust flow->ops, which is the flow's own copy. */
    int (*create)(struct flow *flow, int numa_node, struct error *err);
    /* Also called after `create` has failed. */
    void (*destroy)(struct flow *flow);
    /* For a protocol that uses no templates: writes a frame like those that the flow sends, for the
     * flow table to take its keys from. Returns its length. */
    uint16_t (*sample_frame)(const struct flow *flow, uint8_t *data);
    /* Called again and again during a trial, to send packets that are not test packets. */
    void (*control_send)(struct flow *flow, struct neighbours *neighbours, uint16_t estimate);

    /* ---- On the sending worker. admit, build, sent and due run in that order for a burst. ---- */

    /* How many of `most` packets may leave now. */
    uint16_t (*admit)(struct queue_ctx *ctx, struct flow *flow, uint16_t most);
    /* Writes the flow's next packets into fresh mbufs, and fills tx_times with pacer_plan(). */
    void (*build)(struct queue_ctx *ctx, struct flow *flow, struct rte_mbuf **frames,
                  uint16_t count, const nanos_t *due, struct tx_times *tx_times);
    /* The port took count > 0 packets. flow->sender.seq is still the number of the first. */
    void (*sent)(struct queue_ctx *ctx, struct flow *flow, uint16_t count,
                 const struct tx_times *tx_times);
    /* When the sender should next look at the flow. */
    nanos_t (*due)(const struct queue_ctx *ctx, const struct flow *flow);
    /* Once a turn, with the first flow of a chain: takes up to `most` replies, and says how many.
     */
    unsigned (*poll)(struct queue_ctx *ctx, struct flow *flow, unsigned most);
    /* The flow begins to send in place of its predecessor (flow_replace.h). */
    void (*take_over)(struct flow *flow);

    /* ---- On any receiving worker ---- */

    /* Records the frames from `at` on that have the cached UDP headers: see rx/rx_loop.h. */
    unsigned (*receive_burst)(struct queue_ctx *ctx, const struct burst *burst, unsigned at);
    /* The same for one checked datagram, which was reassembled or rewritten. */
    void (*receive_payload)(struct recorder *recorder, const struct match *match, uint8_t *payload,
                            struct rx_info rx);
    /* Instead of the header cache and `receive_burst`: takes each of the flow's frames, parsed. */
    void (*receive_frame)(struct queue_ctx *ctx, struct flow *flow, enum frame_kind kind,
                          const struct frame_view *view, struct rx_info rx);
    /* Sees the head of each arrival's or reply's record, once the burst has been recorded. */
    void (*received)(struct queue_ctx *ctx, const struct flow *flow,
                     const struct record_head *head);
    bool reassemble; /* what comes in fragments counts; so it does for every reply */

    /* ---- On the stats lcore ---- */

    /* Takes a record of a kind that is the protocol's own. */
    void (*record)(struct flow_stats *stats, const union record_unit *units);
    /* The meter is about to get the event. A flow with `on_sent` is never batched. */
    void (*on_sent)(struct flow_stats *stats, const struct sent_event *event);
    void (*on_arrival)(struct flow_stats *stats, const union record_unit *units,
                       struct arrival_event *event);
    /* The meter has accepted a reflector's reply. */
    void (*on_accepted)(struct flow_stats *stats, const union record_unit *units);
    /* For a protocol that holds records back: returns the time, up to now, that the meter may
     * reach. */
    nanos_t (*advance)(struct flow_stats *stats, nanos_t now);
    /* Decides flow_stats_is_done(), once all that was sent has been recorded. */
    bool (*is_done)(struct flow_stats *stats, nanos_t now);
    /* The trial ends: passes on every record that is held back. */
    void (*flush)(struct flow_stats *stats);
};

extern const struct protocol_ops twamp_ops, twamp_extended_ops; /* twamp/extended.c */
extern const struct protocol_ops icmp_ops, dns_ops;             /* query/query_tx.c */

/* A stream as the engine runs it. Each part belongs to one lcore and has its own cache lines. */
#pragma once

#include <rte_common.h>

#include "engine/mbuf.h"
#include "engine/stats/flow_stats.h"
#include "engine/twamp/extended.h"
#include "packet/probe.h"
#include "packet/twamp/request.h"
#include "port/port.h"
#include "schedule/schedule.h"
#include "settings/settings.h"

struct query_tx;

/* A stream with everything worked out that its settings left open. */
struct flow_spec {
    const struct stream_settings *settings;
    enum peer peer;             /* PEER_LOOPBACK for ICMP and DNS, whose replies carry no stamps */
    bool has_server;            /* a host answers them: a request that comes back is no reply */
    bool is_successor;          /* see flow_replace.h */
    struct query_tx *inherited; /* a successor's is that of the first flow of its line */
    struct probe_spec probe;
    struct packet_format format;
    const struct packet_auth *packet_auth; /* NULL unless the dialect needs a key */
    unsigned tx_port;                      /* indexes into the engine's ports */
    unsigned rx_port;
    double pps; /* 0 for as fast as it will go */
    nanos_t t0;
    nanos_t end;      /* packets are due before this; NANOS_NEVER with a count */
    uint64_t count;   /* UINT64_MAX without one */
    unsigned subflow; /* it has this share of pps and count, among settings->spread */
};

/* The sending worker's. */
struct flow_sender {
    struct schedule schedule;
    struct random padding;
    uint64_t left;
    nanos_t end;
    nanos_t refused_since; /* the port has taken nothing since, or NANOS_NEVER */
    uint32_t seq;
    uint16_t burst;
    uint16_t tx_burst; /* see tx_burst_size(); 0 until it is known */
    uint16_t estimate; /* the one in its templates */
    uint16_t size_index;
    uint16_t size_count;
    bool paced;
    bool on_receive; /* each packet waits for the reply to the one before */
    bool offload;
    /* Packets given to the port, stored before it has them so that an arrival never runs ahead. */
    _Atomic uint64_t handed;
    _Atomic bool finished; /* a release store, after which `handed` is final */
    uint64_t sent;
    uint64_t id_waits;        /* times that a query was due and no number was free */
    uint64_t mismatched;      /* DNS messages that answered another question */
    struct flow *next;        /* takes over when this one has sent its last packet, or NULL */
    struct flow *next_polled; /* see sender.polled */
};

/* The receiving worker's: what the replies show of a reflector's habits. */
struct flow_replies {
    _Atomic uint16_t longest;      /* payload */
    _Atomic bool had_equal_stamps; /* a reply left at the time that its request came */
    _Atomic nanos_t least_hold;    /* above 0, since then; or 0 */
};

struct flow {
    struct flow_spec spec;
    struct protocol_ops ops;
    uint16_t index;
    uint16_t stream; /* the index of its stream's first strand, which is mostly its own */
    uint64_t subflows_not_sent;    /* after the run, by that stream's other strands */
    struct query_tx *query_tx;     /* NULL unless the sender has to hear of each reply */
    struct flow_stats *flow_stats; /* the stats lcore's */
    _Atomic uint64_t corrupt;      /* any worker's */
    struct flow_replies replies;
    struct flow *_Atomic successor; /* these three are for flow_replace.h */
    _Atomic bool retired;
    nanos_t retired_at;
    struct extended extended;
    struct flow_sender sender __rte_cache_aligned;
    struct mbuf_fields fields[SETTINGS_MAX_SIZES]; /* for each template */
    struct probe_template templates[] __rte_cache_aligned;
};

/* Whether it is sent by the fast path alone (tx/tx_burst.h). */
static inline bool flow_is_plain(const struct flow *flow)
{
    return !flow->ops.build && !flow->ops.sent;
}

/* The flow is placed on the NUMA node of tx_port. Its tally has yet to be given a meter. */
struct flow *flow_create(const struct flow_spec *spec, uint16_t index,
                         const struct port_info *tx_port, struct error *err);
void flow_destroy(struct flow *flow);

/* Before the run: moves t0 to the time of the first packet, and the end by as much. */
void flow_postpone(struct flow *flow);

/* After the run: packets that were due before `until` but never left. */
uint64_t flow_not_sent(const struct flow *flow, nanos_t until);

/* A stream as the engine runs it. Each part belongs to one lcore and has its own cache lines. */
#pragma once

#include <rte_common.h>

#include "engine/mbuf.h"
#include "engine/rx/rewritten.h"
#include "engine/stats/flow_stats.h"
#include "engine/twamp/extended.h"
#include "engine/tx/stamp_log.h"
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
    struct query_tx *inherited; /* for a successor: the query_tx of the first flow of its chain */
    struct probe_spec probe;
    struct packet_format format;
    const struct packet_auth *packet_auth; /* NULL unless the format needs a key */
    unsigned tx_port;                      /* indexes into the engine's ports */
    unsigned rx_port;
    double pps; /* 0 for as fast as it will go */
    nanos_t t0;
    nanos_t end;      /* packets are due before this; NANOS_NEVER with a count */
    uint64_t count;   /* UINT64_MAX without one */
    unsigned subflow; /* which of the settings->spread equal shares of pps and count it sends */
};

/* Written by the sending worker alone. */
struct flow_sender {
    struct schedule schedule;
    struct random padding;
    struct stamp_log *stamp_log; /* that of the first flow of its chain */
    uint64_t left;
    nanos_t end;
    nanos_t refused_since; /* the port has taken nothing since, or NANOS_NEVER */
    uint32_t seq;
    uint16_t burst;
    uint16_t tx_burst; /* see tx_burst_size(); 0 until it is known */
    uint16_t estimate; /* the one in its templates */
    uint16_t size_index;
    uint16_t size_count;
    bool paced;      /* its send times are laid down in advance */
    bool on_receive; /* each packet waits for the reply to the one before */
    bool offload;    /* the NIC computes the UDP checksum */
    /* Packets given to the port. It is stored before the port has them, so the stats lcore never
     * sees an arrival numbered beyond it. */
    _Atomic uint64_t handed;
    _Atomic bool finished; /* a release store, after which `handed` is final */
    uint64_t sent;
    uint64_t id_waits;        /* times that a query was due and no ID was free */
    uint64_t mismatched;      /* DNS messages that answered another question */
    struct flow *next;        /* takes over when this one has sent its last packet, or NULL */
    struct flow *next_polled; /* see sender.polled */
};

/* What the receiving worker learns of a reflector. A hold is a reply's send stamp less its receive
 * stamp. */
struct flow_replies {
    _Atomic uint16_t longest;      /* payload */
    _Atomic bool had_equal_stamps; /* a reply left at the time that its request came */
    _Atomic nanos_t min_residence; /* the least hold above 0 since had_equal_stamps was set, or 0 */
};

struct flow {
    struct flow_spec spec;
    struct protocol_ops ops;
    uint16_t index;
    uint16_t stream;            /* the index of its stream's first subflow; its own unless spread */
    uint64_t subflows_not_sent; /* after the run: by the stream's other subflows */
    struct query_tx *query_tx;  /* NULL unless the sender must see each reply */
    struct flow_stats *flow_stats;    /* the stats lcore's */
    _Atomic uint64_t corrupt;         /* any worker adds to it */
    _Atomic uint64_t first_fragments; /* likewise: its packets of which the first fragment came */
    _Atomic uint64_t reassembled;     /* and those of which all did */
    struct stamp_log *stamp_log;      /* NULL for ICMP, DNS and a successor */
    nanos_t began;                    /* spec.t0 as workers may read it */
    struct rewrites rewrites;
    struct flow_replies replies;
    struct flow *_Atomic successor; /* see flow_replace.h */
    _Atomic bool retired;           /* see flow_is_retired() */
    nanos_t retired_at;
    struct extended extended;
    struct flow_sender sender __rte_cache_aligned;
    struct mbuf_fields fields[SETTINGS_MAX_SIZES]; /* for each template */
    struct probe_template templates[] __rte_cache_aligned;
};

/* The flow is placed on the NUMA node of tx_port. The caller gives flow_stats its meter. */
struct flow *flow_create(const struct flow_spec *spec, uint16_t index,
                         const struct port_info *tx_port, struct error *err);
void flow_destroy(struct flow *flow);

/* Before the run, or on the worker that sends the flow. */
void flow_set_dst_mac(struct flow *flow, const struct mac_address *mac);

/* Before the run: moves t0 to the time of the first packet, and the end by as much. */
void flow_postpone(struct flow *flow);

/* After the run: packets that were due before `until` but never left. */
uint64_t flow_not_sent(const struct flow *flow, nanos_t until);

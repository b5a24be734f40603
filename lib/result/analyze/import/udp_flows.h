/* The UDP datagrams of a capture, by flow, with the fields that they would have as test packets. */
#pragma once

#include "base/address.h"
#include "passive/capture/census.h"
#include "passive/capture/source.h"
#include "result/analyze/rows.h"

#define UDP_MAX_FLOWS 1000000

struct datagram {
    nanos_t time; /* of the capture */
    uint64_t stamp;
    uint32_t seq;
    uint32_t frame;
    uint16_t estimate;
    bool may_be_reply; /* it is long enough for the members below */
    uint32_t sender_seq;
    uint64_t sender_stamp;
    uint64_t received;
};

/* Source, then destination. It has no padding, and is compared as bytes. */
struct udp_ends {
    struct ip_address addresses[2];
    uint16_t ports[2];
};

struct udp_flow {
    struct udp_ends ends;
    struct datagram *datagrams; /* in the order of the capture */
    size_t count;
    size_t capacity;
    struct udp_flow *next; /* in the order of first sight */
};

struct udp_flows {
    struct udp_flow *first;
    struct udp_flow *last;
    void *tree;
    size_t flow_count;
    size_t datagram_count;
    nanos_t end; /* the latest time of any frame */
    bool cut;
    struct census census;
};

/* Takes the source over. Start with zeros, and free the flows whatever the outcome. */
int udp_flows_read(struct udp_flows *flows, struct source *source, struct warnings *warnings,
                   struct error *err);
void udp_flows_free(struct udp_flows *flows);

/* The flow in the other direction, or NULL. */
struct udp_flow *udp_flows_reverse(const struct udp_flows *flows, const struct udp_flow *flow);

/* Finds the flow that a packet belongs to, by the fields that a router leaves alone. */
#pragma once

#include "engine/flow.h"

/* A packet's addresses and ports, in the order that it has them. */
struct flow_key {
    uint8_t addresses[32];
    uint32_t ports;
    uint8_t version;
    uint8_t protocol;
    union {
        struct {
            uint8_t port;  /* of the engine, where it arrives */
            bool outbound; /* one of ours, quoted in an ICMP error */
        };
        uint16_t ssid; /* among a reflector's sessions */
    };
};

/* The view must have four bytes of its transport header. */
struct flow_key flow_key_of(const struct frame_view *view, unsigned port, bool outbound);

/* A hash table keyed by struct flow_key. */
struct rte_hash *flow_hash_create(uint32_t entries, int numa_node);

struct flow_table;

/* Fails if the packets of two flows could not be told apart. Workers only read the table. */
struct flow_table *flow_table_create(struct flow *const *flows, unsigned count, int numa_node,
                                     struct error *err);
void flow_table_destroy(struct flow_table *table);

struct flow *flow_table_find(const struct flow_table *table, const struct flow_key *key);

/* Finds the flow that a packet belongs to, by the fields that a router leaves alone. */
#pragma once

#include "engine/flow.h"
#include "engine/flow_key.h"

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

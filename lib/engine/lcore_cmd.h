/* How the control lcore sends a command to another lcore, and waits until it has been run. */
#pragma once

#include <rte_ring.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "base/error.h"

enum lcore_cmd_kind {
    CMD_BEGIN,     /* arg: the struct trial to run */
    CMD_REPLACE,   /* arg: a struct flow_replace */
    CMD_HALT,      /* send no more test packets */
    CMD_END,       /* stop using the trial */
    CMD_REFLECT,   /* arg: the struct reflector to run, or NULL to stop */
    CMD_SESSIONS,  /* arg: the struct control_sessions to answer from now on, or NULL */
    CMD_NEXT_HOP,  /* arg: a struct next_hop_cmd */
    CMD_ADDRESSES, /* arg: the struct reflector_addresses_cmd */
    CMD_QUIT,
};

struct lcore_cmd {
    enum lcore_cmd_kind kind;
    void *arg;
};

struct lcore_cmd_ring {
    struct rte_ring *ring;
    _Atomic unsigned done;
    unsigned sent;
};

/* rte_ring_create_elem(), with a unique name. */
struct rte_ring *ring_create(unsigned element_size, unsigned count, int numa_node, unsigned flags,
                             struct error *err);

int lcore_cmd_ring_init(struct lcore_cmd_ring *cmds, int numa_node, struct error *err);

/* Returns once the command has been run. Each lcore then sees what the other wrote before. */
void lcore_cmd_send(struct lcore_cmd_ring *cmds, enum lcore_cmd_kind kind, void *arg);

static inline bool lcore_cmd_take(struct lcore_cmd_ring *cmds, struct lcore_cmd *cmd)
{
    return rte_ring_sc_dequeue_elem(cmds->ring, cmd, sizeof(*cmd)) == 0;
}

static inline void lcore_cmd_done(struct lcore_cmd_ring *cmds)
{
    atomic_fetch_add_explicit(&cmds->done, 1, memory_order_release);
}

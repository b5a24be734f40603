#include "engine/lcore_cmd.h"

#include <stdio.h>

#include "base/nanos.h"

struct rte_ring *ring_create(unsigned element_size, unsigned count, int numa_node, unsigned flags,
                             struct error *err)
{
    static unsigned serial;
    char name[RTE_RING_NAMESIZE];

    snprintf(name, sizeof(name), "engine%u", serial++);

    struct rte_ring *ring = rte_ring_create_elem(name, element_size, count, numa_node, flags);
    if (!ring)
        error_no_memory(err);
    return ring;
}

int lcore_cmd_ring_init(struct lcore_cmd_ring *cmds, int numa_node, struct error *err)
{
    cmds->ring =
        ring_create(sizeof(struct lcore_cmd), 2, numa_node, RING_F_SP_ENQ | RING_F_SC_DEQ, err);
    return cmds->ring ? 0 : -1;
}

void lcore_cmd_send(struct lcore_cmd_ring *cmds, enum lcore_cmd_kind kind, void *arg)
{
    struct lcore_cmd cmd = {kind, arg};

    /* There is always room, since only one command is ever outstanding. */
    rte_ring_sp_enqueue_elem(cmds->ring, &cmd, sizeof(cmd));
    cmds->sent++;
    while (atomic_load_explicit(&cmds->done, memory_order_acquire) != cmds->sent)
        nanos_sleep(20 * MICROSECOND);
}

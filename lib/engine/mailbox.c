#include "engine/mailbox.h"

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

int mailbox_init(struct mailbox *mailbox, int numa_node, struct error *err)
{
    mailbox->ring =
        ring_create(sizeof(struct order), 2, numa_node, RING_F_SP_ENQ | RING_F_SC_DEQ, err);
    return mailbox->ring ? 0 : -1;
}

void mailbox_give(struct mailbox *mailbox, enum order_kind kind, void *subject)
{
    struct order order = {kind, subject};

    /* There is always room, since only one order is ever outstanding. */
    rte_ring_sp_enqueue_elem(mailbox->ring, &order, sizeof(order));
    mailbox->given++;
    while (atomic_load_explicit(&mailbox->done, memory_order_acquire) != mailbox->given)
        nanos_sleep(20 * MICROSECOND);
}

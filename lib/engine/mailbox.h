/* How the control lcore gives an order to another, and knows that it was carried out. */
#pragma once

#include <rte_ring.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "base/error.h"

enum order_kind {
    ORDER_BEGIN,   /* subject: the struct trial to run */
    ORDER_SUCCEED, /* subject: a struct succession */
    ORDER_HALT,    /* send no more test packets */
    ORDER_END,     /* let go of the trial */
    ORDER_REFLECT, /* subject: the struct reflector to be, or NULL to stop */
    ORDER_GRANT,   /* subject: the struct grants to answer from now on, or NULL */
    ORDER_QUIT,
};

struct order {
    enum order_kind kind;
    void *subject;
};

struct mailbox {
    struct rte_ring *ring;
    _Atomic unsigned done;
    unsigned given;
};

/* rte_ring_create_elem(), under a name of its own. */
struct rte_ring *ring_create(unsigned element_size, unsigned count, int numa_node, unsigned flags,
                             struct error *err);

int mailbox_init(struct mailbox *mailbox, int numa_node, struct error *err);

/* Returns once the order has been carried out. What either side wrote before is then seen. */
void mailbox_give(struct mailbox *mailbox, enum order_kind kind, void *subject);

static inline bool mailbox_take(struct mailbox *mailbox, struct order *order)
{
    return rte_ring_sc_dequeue_elem(mailbox->ring, order, sizeof(*order)) == 0;
}

static inline void mailbox_done(struct mailbox *mailbox)
{
    atomic_fetch_add_explicit(&mailbox->done, 1, memory_order_release);
}

/* ARP, neighbour discovery and ping for one port, on the control lcore: answers for our addresses,
 * and resolves those of others. Frames come and go through a worker. */
#pragma once

#include <rte_ring.h>

#include "engine/slow_path/neighbour_table.h"
#include "port/port.h"

struct claim {
    struct ip_address address;
    bool kernel_answers; /* if so, we answer only under a VLAN tag, which the kernel may lack */
};

struct neighbours {
    struct port *port;
    struct rte_ring *to_control;
    struct rte_ring *from_control;
    struct claim claims[2 * SETTINGS_MAX_STREAMS];
    unsigned claim_count;
    bool any_address;
    struct neighbour_table table;
    struct exception *exception; /* or NULL */
    _Atomic bool wants_tcp;      /* tells the workers that `exception` is set */
};

int neighbours_init(struct neighbours *neighbours, struct port *port, struct error *err);
/* The workers must have stopped. */
void neighbours_free(struct neighbours *neighbours);

void neighbours_claim(struct neighbours *neighbours, const struct ip_address *address,
                      bool kernel_answers);

/* NULL if the address is not one of ours. */
const struct claim *neighbours_find_claim(const struct neighbours *neighbours,
                                          const struct ip_address *address);

/* Has a worker send a frame. Without room it is not sent, so whoever needs it must ask again. */
void neighbours_post(struct neighbours *neighbours, struct rte_mbuf *frame, uint16_t length);
void neighbours_post_copy(struct neighbours *neighbours, const uint8_t *data, uint16_t length);

/* Deals with the frames that have come in. */
void neighbours_poll(struct neighbours *neighbours);

/* The control lcore's dealings with one port's link: it answers for our addresses by ARP,
 * neighbour discovery and echo, and asks for those of others. Frames go through a worker. */
#pragma once

#include <rte_ring.h>

#include "packet/frame.h"
#include "port/port.h"

struct claim {
    struct ip_address address;
    bool kernel_answers; /* so we do only under a VLAN tag, which the kernel may not have */
};

struct neighbours {
    struct port *port;
    struct rte_ring *inbox;
    struct rte_ring *outbox;
    struct claim claims[2 * SETTINGS_MAX_STREAMS];
    unsigned claim_count;
    bool any_address;
    struct ip_address wanted;
    struct mac_address found;
    struct exception *exception; /* or NULL */
    _Atomic bool wants_tcp;      /* says so to the workers */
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

/* Sends one question. neighbours->found is none until target has answered. */
void neighbours_ask(struct neighbours *neighbours, const struct frame_route *route,
                    const struct ip_address *target);

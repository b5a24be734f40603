/* On a kernel interface, the gateways by which the kernel would send the reflector's replies.
 *
 * A worker cannot ask the kernel. For a reply of a kind that it has not seen, it takes a slot of
 * this table and asks the control lcore, which keeps the slot's answer up to date from then on.
 * Until the first answer, the reply goes where the others between its addresses go, or else back to
 * the MAC address that its request came from. */
#pragma once

#include <rte_ring.h>
#include <stdatomic.h>

#include "packet/frame.h"
#include "port/kernel/interface.h"

/* All replies between two addresses share a bucket. */
#define RETURN_BUCKETS 16
#define RETURN_WAYS 16
#define RETURN_SLOTS (RETURN_BUCKETS * RETURN_WAYS)

struct return_key {
    struct route_query query;
    struct mac_address came_from; /* when this changes, the gateway is worth asking for again */
};

struct return_question {
    struct return_key key;
    uint16_t serial; /* tells the uses of a slot apart */
    uint32_t slot;
};

struct return_routes {
    struct rte_ring *questions;

    /* Written by the control lcore. */
    _Atomic uint64_t answers[RETURN_SLOTS]; /* a MAC address, or none, and a serial */
    _Atomic unsigned generation;            /* moves on after each new answer */

    /* The worker's own. A kernel interface has one queue, and so one worker. */
    struct return_slot {
        struct return_key key;
        struct mac_address meanwhile;
        uint16_t serial;
    } slots[RETURN_SLOTS];
    uint8_t next_way[RETURN_BUCKETS];
};

/* For the worker: gives an untagged reply, whose addresses have been swapped, its next hop. */
void return_routes_apply(struct return_routes *routes, const struct frame_view *reply);

/* For the control lcore. A MAC address of none sends replies back the way that requests come. */
void return_routes_answer(struct return_routes *routes, const struct return_question *question,
                          const struct mac_address *mac);

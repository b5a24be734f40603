/* Finds the flow of a packet whose addresses or ports the path has changed: NAT, NAT64, a load
 * balancer, or a reflector that answers from another address. Only a packet that the flow table
 * does not know comes here.
 *
 * TWAMP and STAMP are known by their number and send time (tx/stamp_log.h), and an echo by its
 * random payload. A DNS reply from another address is none (RFC 5452 3). */
#pragma once

#include <stdatomic.h>

#include "engine/flow_key.h"
#include "packet/frame.h"

#define REWRITES_MAX 16

struct flow;
struct queue_ctx;

/* The other keys under which a flow's packets have arrived. Any worker adds to it, so two may add
 * the same. */
struct rewrites {
    _Atomic unsigned count; /* above REWRITES_MAX if there were more */
    struct rewrite {
        _Atomic bool ready; /* a release store, after which key is final */
        struct flow_key key;
    } list[REWRITES_MAX];
    /* Packets of an unknown key that may have been the flow's, but whose stamps were not logged. */
    _Atomic uint64_t unproven;
};

/* For a FRAME_IP or FRAME_DAMAGED during a trial. NULL for a packet that is no flow's. */
struct flow *rewritten_find(struct queue_ctx *ctx, enum frame_kind kind,
                            const struct frame_view *view, bool checksum_unfinished);

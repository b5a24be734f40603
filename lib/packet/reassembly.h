/* Puts fragmented datagrams together.
 *
 * DPDK's librte_ip_frag gives a datagram up when one of its fragments comes twice, or when it has
 * more than eight. Either would be reported as the path's loss. */
#pragma once

#include "base/nanos.h"
#include "packet/frame.h"

#define REASSEMBLY_SLOTS 32
#define REASSEMBLY_MAX_SIZE 16384 /* of the IP payload */
#define REASSEMBLY_BLOCK 8

struct partial_datagram {
    bool in_use;
    uint8_t version;
    uint8_t protocol;
    uint32_t id;
    nanos_t began;
    uint32_t size; /* 0 until the last fragment has come */
    uint32_t reach;
    uint32_t blocks;
    uint8_t has_block[REASSEMBLY_MAX_SIZE / REASSEMBLY_BLOCK / 8];
    uint8_t
        data[IPV6_SIZE + REASSEMBLY_MAX_SIZE]; /* an IP header, and the payload from IPV6_SIZE */
};

/* All zeros is an empty table. When it is full, the oldest datagram is given up. */
struct reassembly {
    struct partial_datagram slots[REASSEMBLY_SLOTS];
};

/* Takes a FRAME_FRAGMENT. True if that completes a datagram: `whole` then shows it, without a link
 * header, until the next call. Its transport checksum has yet to be checked. */
bool reassembly_add(struct reassembly *table, const struct frame_view *fragment, nanos_t now,
                    struct frame_view *whole);

/* Whether a FRAME_FRAGMENT begins with its UDP or ICMP header. */
bool fragment_is_first(const struct frame_view *fragment);

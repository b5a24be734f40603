/* Allocates and frees mbufs by the burst, touching only their first cache line. These are fast
 * paths for rte_pktmbuf_alloc_bulk() and rte_pktmbuf_free_bulk(). */
#pragma once

#include <rte_mbuf.h>

#include "packet/wire.h"

/* Each needs mbuf_prepare() before anything else is done with it. */
static inline bool mbufs_alloc(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count)
{
    return rte_mempool_get_bulk(pool, (void **)frames, count) == 0;
}

/* The part of an mbuf that describes its frame, to be set in two stores as vector drivers do. */
struct mbuf_fields {
    _Alignas(16) uint8_t bytes[32];
};

#define MBUF_FIELDS_AT offsetof(struct rte_mbuf, data_off)

_Static_assert(offsetof(struct rte_mbuf, hash) + 4 == MBUF_FIELDS_AT + 32,
               "the fields that describe a frame lie together");

static inline struct mbuf_fields mbuf_fields_of(uint16_t length)
{
    struct rte_mbuf plain = {.data_off = RTE_PKTMBUF_HEADROOM,
                             .nb_segs = 1,
                             .port = RTE_MBUF_PORT_INVALID,
                             .pkt_len = length,
                             .data_len = length};
    struct mbuf_fields fields;

    rte_mbuf_refcnt_set(&plain, 1);
    memcpy(&fields, (const char *)&plain + MBUF_FIELDS_AT, sizeof(fields));
    return fields;
}

/* Resets an mbuf to one segment without offloads, and returns its data. In a pool, an mbuf already
 * has no next segment. */
PER_PACKET uint8_t *mbuf_prepare(struct rte_mbuf *frame, const struct mbuf_fields *fields)
{
    memcpy((char *)frame + MBUF_FIELDS_AT, fields, sizeof(*fields));
    return (uint8_t *)frame->buf_addr + RTE_PKTMBUF_HEADROOM;
}

/* Direct, unshared, single-segment mbufs of one pool go back in one call. Others go the general
 * way. */
static inline void mbufs_free(struct rte_mbuf **frames, unsigned count)
{
    if (count == 0)
        return;

    struct rte_mempool *pool = frames[0]->pool;
    uint64_t odd = 0;

    for (unsigned i = 0; i < count; i++) {
        const struct rte_mbuf *frame = frames[i];

        odd |= ((uintptr_t)frame->pool ^ (uintptr_t)pool) |
               (frame->ol_flags & (RTE_MBUF_F_INDIRECT | RTE_MBUF_F_EXTERNAL)) |
               ((rte_mbuf_refcnt_read(frame) | frame->nb_segs) ^ 1U);
    }
    if (likely(!odd))
        rte_mempool_put_bulk(pool, (void **)frames, count);
    else
        rte_pktmbuf_free_bulk(frames, count);
}

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <rte_mbuf_pool_ops.h>
#include <stdio.h>
#include <sys/mman.h>

#include "port/backend.h"
#include "port/eal/huge_pages.h"

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

#define CACHE_MBUFS 256U
#define TAG_ROOM 64U
/* Some NICs take their buffer size in whole kilobytes, rounded down. */
#define BUFFER_STEP 1024U
/* The pool's header for each mbuf, its slot in the ring, and padding over memory channels. */
#define MBUF_OVERHEAD 384U
#define POOL_OVERHEAD (2U << 20)

static unsigned buffer_size(unsigned max_frame)
{
    unsigned room = RTE_ALIGN_CEIL(max_frame + TAG_ROOM, BUFFER_STEP);

    return RTE_PKTMBUF_HEADROOM + RTE_MAX(room, (unsigned)RTE_MBUF_DEFAULT_DATAROOM);
}

uint64_t port_pool_memory(unsigned mbufs, unsigned max_frame)
{
    return mbufs * (sizeof(struct rte_mbuf) + buffer_size(max_frame) + MBUF_OVERHEAD) +
           POOL_OVERHEAD;
}

int port_memory_node(int numa_node)
{
    /* Without huge pages, EAL files all of its memory under socket 0. */
    if (!rte_eal_has_hugepages())
        return 0;
    if (numa_node < 0)
        numa_node = (int)rte_lcore_to_socket_id(rte_get_next_lcore(0, 1, 1) % RTE_MAX_LCORE);
    return RTE_MAX(numa_node, 0);
}

/* EAL's small pages are shared memory, which by default gets transparent huge pages only so. */
static void collapse(struct rte_mempool *pool, void *unused, struct rte_mempool_memhdr *chunk,
                     unsigned index)
{
    char *start = RTE_PTR_ALIGN_FLOOR(chunk->addr, HUGE_PAGE_SMALL);

    (void)pool;
    (void)unused;
    (void)index;
    madvise(start, RTE_ALIGN_CEIL(RTE_PTR_DIFF(chunk->addr, start) + chunk->len, HUGE_PAGE_SMALL),
            MADV_COLLAPSE);
}

/* DPDK gives mbufs that may span small pages no address for DMA. Behind an IOMMU that maps virtual
 * addresses they have one, and a NIC under `--eal --no-huge` needs it. */
static void init_mbuf(struct rte_mempool *pool, void *unused, void *object, unsigned index)
{
    struct rte_mbuf *frame = object;

    rte_pktmbuf_init(pool, unused, frame, index);
    if (rte_eal_iova_mode() == RTE_IOVA_VA)
        rte_mbuf_iova_set(frame, (uintptr_t)frame->buf_addr);
}

static int populate(struct rte_mempool *pool, unsigned max_frame)
{
    struct rte_pktmbuf_pool_private layout = {.mbuf_data_room_size =
                                                  (uint16_t)buffer_size(max_frame)};
    int result = rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL);

    if (result)
        return result;
    rte_pktmbuf_pool_init(pool, &layout);
    result = rte_mempool_populate_default(pool);
    if (result < 0)
        return result;
    rte_mempool_obj_iter(pool, init_mbuf, NULL);
    if (!rte_eal_has_hugepages())
        rte_mempool_mem_iter(pool, collapse, NULL);
    return 0;
}

struct rte_mempool *port_pool_create(unsigned mbufs, unsigned max_frame, int numa_node,
                                     struct error *err)
{
    static unsigned serial;
    char name[RTE_MEMPOOL_NAMESIZE];
    /* Kept within small pages, every mbuf would start a page, and all share a few cache sets. */
    unsigned flags = rte_eal_has_hugepages() ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG;

    snprintf(name, sizeof name, "frames%u", serial++);

    struct rte_mempool *pool = rte_mempool_create_empty(
        name, mbufs, sizeof(struct rte_mbuf) + buffer_size(max_frame),
        RTE_MIN(CACHE_MBUFS, mbufs / 8), sizeof(struct rte_pktmbuf_pool_private),
        port_memory_node(numa_node), flags);
    int code = pool ? -populate(pool, max_frame) : rte_errno;

    if (pool && code == 0)
        return pool;
    rte_mempool_free(pool);
    error_set(err, STATUS_CANNOT_MEASURE,
              "cannot allocate %u frame buffers (%u MB) on NUMA node %d: %s; free some memory or "
              "reserve more huge pages there",
              mbufs, (unsigned)(port_pool_memory(mbufs, max_frame) >> 20),
              port_memory_node(numa_node), rte_strerror(code));
    return NULL;
}

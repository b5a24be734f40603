/* Keeps from one scenario to the next what is slow to make, and is the same each time. */
#include <rte_ring.h>
#include <string.h>

#include "base/log_queue.h"
#include "base/text.h"
#include "port/backend.h"
#include "port/profile.h"
#include "port/sim/delay_line.h"
#include "wrap.h"

#define LARGE_RING 65536

/* The nearest name is sought for every word of a command, in case it is misspelt. */
WRAP(suggestion_offer);
void __wrap_suggestion_offer(struct suggestion *suggestion, const char *name)
{
    (void)suggestion;
    (void)name;
}

WRAP(profile_find);
int __wrap_profile_find(const char *driver, struct nic_profile *profile, struct error *err)
{
    static struct nic_profile kept;
    static char kept_for[32];

    if (strcmp(driver, kept_for) != 0 && __real_profile_find(driver, &kept, err))
        return -1;
    snprintf(kept_for, sizeof kept_for, "%s", driver);
    *profile = kept;
    return 0;
}

static struct rte_mempool *kept_pool;
static bool pool_in_use;

WRAP(port_pool_create);
struct rte_mempool *__wrap_port_pool_create(unsigned mbufs, unsigned max_frame, int numa_node,
                                            struct error *err)
{
    if (pool_in_use || max_frame > RTE_MBUF_DEFAULT_DATAROOM)
        return __real_port_pool_create(mbufs, max_frame, numa_node, err);
    if (!kept_pool)
        kept_pool = __real_port_pool_create(mbufs, max_frame, numa_node, err);
    pool_in_use = kept_pool != NULL;
    return kept_pool;
}

/* A port may close with frames still in its rings, and then the pool is not whole. */
WRAP(rte_mempool_free);
void __wrap_rte_mempool_free(struct rte_mempool *pool)
{
    if (pool && pool == kept_pool) {
        pool_in_use = false;
        if (rte_mempool_full(pool))
            return;
        kept_pool = NULL;
    }
    __real_rte_mempool_free(pool);
}

static struct rte_ring *kept_ring;
static unsigned kept_element_size;
static bool ring_in_use;

WRAP(rte_ring_create_elem);
struct rte_ring *__wrap_rte_ring_create_elem(const char *name, unsigned element_size,
                                             unsigned count, int numa_node, unsigned flags)
{
    if (!kept_ring && count >= LARGE_RING) {
        kept_ring = __real_rte_ring_create_elem(name, element_size, count, numa_node, flags);
        kept_element_size = element_size;
    }
    if (!kept_ring || ring_in_use || kept_ring->size != count || kept_element_size != element_size)
        return __real_rte_ring_create_elem(name, element_size, count, numa_node, flags);
    rte_ring_reset(kept_ring);
    ring_in_use = true;
    return kept_ring;
}

WRAP(rte_ring_free);
void __wrap_rte_ring_free(struct rte_ring *ring)
{
    if (ring == kept_ring)
        ring_in_use = false;
    else
        __real_rte_ring_free(ring);
}

/* A link's two lines. One that has been emptied is as good as new, and its pages are in memory. */
static struct delay_line kept_lines[2];
static unsigned kept_line_count;

WRAP(delay_line_init);
int __wrap_delay_line_init(struct delay_line *line, struct error *err)
{
    if (kept_line_count == 0)
        return __real_delay_line_init(line, err);
    memcpy(line, &kept_lines[--kept_line_count], sizeof *line);
    return 0;
}

WRAP(delay_line_free);
void __wrap_delay_line_free(struct delay_line *line)
{
    if (line->chunks && kept_line_count < RTE_DIM(kept_lines) && !delay_line_peek(line))
        memcpy(&kept_lines[kept_line_count++], line, sizeof *line);
    else
        __real_delay_line_free(line);
}

/* The log's thread lasts as long as its process, so one for each scenario would pile up. */
WRAP(log_queue_start);
int __wrap_log_queue_start(struct error *err)
{
    (void)err;
    return 0;
}

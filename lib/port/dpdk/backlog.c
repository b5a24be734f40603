/* Finds frames that queue inside a NIC after their stamps, because its wire is slower than the
 * pacer assumes, or is shared with other queues, or is paused. */
#include "port/dpdk/ethdev.h"

/* A driver learns of sent frames up to 32 at a time, and only once that many more have left. */
#define UNREPORTED 64

static bool count_exceeds(struct ethdev_queue *queue, uint32_t frames, nanos_t now)
{
    (void)now;
    return frames + UNREPORTED < queue->eth->device.tx_descriptors &&
           rte_eth_tx_descriptor_status(queue->id, queue->index, (uint16_t)(frames + UNREPORTED)) ==
               RTE_ETH_TX_DESC_FULL;
}

/* A frame may have a context descriptor too, which is never marked as done. */
static bool ring_exceeds(struct ethdev_queue *queue, uint32_t frames, nanos_t now)
{
    int64_t offset = (int64_t)queue->eth->device.tx_descriptors - 2 * (int64_t)frames - UNREPORTED;

    (void)now;
    return offset > 0 &&
           rte_eth_tx_descriptor_status(queue->id, queue->index, (uint16_t)offset) ==
               RTE_ETH_TX_DESC_FULL &&
           rte_eth_tx_descriptor_status(queue->id, queue->index, (uint16_t)(offset - 1)) ==
               RTE_ETH_TX_DESC_FULL;
}

static bool tx_behind(struct port_queue *base, uint32_t newer, bool declined, nanos_t now)
{
    struct ethdev_queue *queue = (struct ethdev_queue *)base;
    const struct ethdev *eth = queue->eth;
    const struct port_info *info = &eth->port.info;

    if (declined && newer < info->tx_ring / 2)
        queue->full_until = now + 2 * wire_span(eth->byte_time, info->max_frame) * info->tx_ring;

    bool behind = now < queue->full_until ||
                  (queue->holds_more_than && queue->holds_more_than(queue, newer, now));

    if (behind && !queue->behind)
        count_one(&queue->tx_backlogs);
    queue->behind = behind;
    return behind;
}

void ethdev_watch_backlog(struct ethdev *eth)
{
    enum profile_tx_status status = eth->device.profile.tx_status;
    const struct port_info *info = &eth->port.info;

    for (unsigned i = 0; info->tx_ring && info->has_wire && i < info->queues; i++) {
        struct ethdev_queue *queue = &eth->queues[i];

        if (info->kind == PORT_PCI && status != PROFILE_STATUS_NONE)
            queue->holds_more_than = status == PROFILE_STATUS_RING ? ring_exceeds : count_exceeds;
        queue->queue.tx_behind = tx_behind;
    }
}

#include "port/dpdk/ethdev.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "clock/host.h"

/* Vector receive functions work in groups of up to this many frames. */
#define VECTOR_BURST 8
/* No port drops 2^32 frames in this time. */
#define MISSED_PERIOD (5 * SECOND)

static uint16_t collect(struct port_queue *base, struct rte_mbuf **frames, uint16_t most)
{
    const struct ethdev_queue *queue = (struct ethdev_queue *)base;

    return rte_eth_rx_burst(queue->id, queue->index, frames, most);
}

static uint16_t transmit(struct port_queue *base, struct rte_mbuf **frames, uint16_t count,
                         nanos_t now)
{
    const struct ethdev_queue *queue = (struct ethdev_queue *)base;

    (void)now;
    return ethdev_lose_if_down(queue, frames, count,
                               rte_eth_tx_burst(queue->id, queue->index, frames, count));
}

struct ethdev *ethdev_create(size_t size, const struct port_ops *ops, const char *name,
                             enum port_kind kind, struct error *err)
{
    struct ethdev *eth = aligned_alloc(_Alignof(struct ethdev), size);

    if (!eth) {
        error_no_memory(err);
        return NULL;
    }
    memset(eth, 0, size);
    eth->port.ops = ops;
    eth->port.info.kind = kind;
    eth->port.info.min_rx_burst = kind == PORT_PCI ? VECTOR_BURST : 1;
    eth->stamp_slack = NIC_STAMP_SLACK;
    eth->schedule_step = 1;
    snprintf(eth->port.info.name, sizeof eth->port.info.name, "%s", name);
    return eth;
}

int ethdev_start(struct ethdev *eth, const struct device_request *request, struct error *err)
{
    struct port_info *info = &eth->port.info;

    if (device_start(&eth->device, request, info, err))
        return -1;
    /* A ring has no address, so it gets a locally administered one. */
    if (!mac_address_is_set(&info->mac))
        info->mac = (struct mac_address){{2, 0, 0, 0, 0, (uint8_t)(eth->device.id + 1)}};
    for (unsigned i = 0; i < info->queues; i++) {
        struct ethdev_queue *queue = &eth->queues[i];

        queue->queue.receive = queue->collect = collect;
        queue->queue.send = queue->transmit = transmit;
        queue->queue.pool = eth->device.pools[i];
        queue->eth = eth;
        queue->id = eth->device.id;
        queue->index = (uint16_t)i;
    }
    return 0;
}

struct port_queue *ethdev_queue(struct port *port, unsigned index)
{
    return &((struct ethdev *)port)->queues[index].queue;
}

static struct rte_eth_stats read_stats(struct ethdev *eth)
{
    unsigned quirks = eth->device.profile.quirks;
    struct rte_eth_stats stats = {0};

    if (rte_eth_stats_get(eth->device.id, &stats) == 0)
        eth->missed += quirks & QUIRK_DROPS_WRAP_32 ? (uint32_t)(stats.imissed - eth->missed)
                                                    : stats.imissed - eth->missed;
    eth->missed_at = host_now();
    stats.imissed = eth->missed;
    if (quirks & QUIRK_COUNTS_DECLINED)
        stats.oerrors = 0;
    return stats;
}

void ethdev_poll(struct port *port)
{
    struct ethdev *eth = (struct ethdev *)port;

    if ((eth->device.profile.quirks & QUIRK_DROPS_WRAP_32) &&
        host_now() - eth->missed_at > MISSED_PERIOD)
        read_stats(eth);
    if (eth->has_clock)
        nic_clock_poll(&eth->clock);
    if (port->info.tx_source == STAMP_LATCHED && latch_poll(&eth->latch, &eth->clock))
        for (unsigned i = 0; i < port->info.queues; i++)
            atomic_store_explicit(&eth->queues[i].queue.tx_correction, eth->latch.correction,
                                  memory_order_relaxed);
}

bool ethdev_link_up(struct port *port)
{
    struct ethdev *eth = (struct ethdev *)port;
    bool up = device_link_up(&eth->device);

    if (eth->link_down == up)
        eth->link_down = !up;
    return up;
}

struct port_counters ethdev_counters(struct port *port)
{
    struct ethdev *eth = (struct ethdev *)port;
    const struct device *device = &eth->device;
    struct rte_eth_stats stats = read_stats(eth);

    /* The driver's mark stays set, and so must count against every later trial too. */
    eth->clock_losses +=
        eth->has_clock && device_xstats(device, &device->profile.clock_lost_xstats);

    /* rx_nombuf counts attempts, not frames, and those frames come to be in imissed. */
    struct port_counters counters = {
        .rx_dropped = stats.imissed + device_xstats(device, &device->profile.rx_drop_xstats),
        .rx_errors = stats.ierrors + device_xstats(device, &device->profile.rx_error_xstats),
        .tx_dropped = stats.oerrors,
        .tx_stamps_missing = eth->latch.missing,
        .tx_stamps_rejected = eth->latch.rejected,
        .schedule_missed = device_xstats(device, &device->profile.schedule_missed_xstats),
        .pause_frames = port->info.kind == PORT_PCI ? device_pause_frames(device) : 0,
        .clock_faults = eth->clock.faults + eth->clock_losses,
    };

    for (unsigned i = 0; i < port->info.queues; i++) {
        counters.tx_backlogs += eth->queues[i].tx_backlogs;
        counters.rx_stamps_missing += eth->queues[i].stamps_missing;
        counters.rx_stamps_rejected += eth->queues[i].stamps_rejected;
    }
    return counters;
}

struct port_accuracy ethdev_accuracy(struct port *port)
{
    const struct ethdev *eth = (struct ethdev *)port;
    nanos_t resolution = eth->device.profile.resolution;
    struct port_accuracy accuracy = {
        .tx_resolution = 1,
        .rx_resolution = port->info.rx_source == STAMP_HARDWARE ? resolution : 1 + eth->rx_hold,
        .clock_error = host_clock_error(),
        .rate_error = host_clock_rate_error(),
        .latch_correction = NANOS_UNDEFINED,
        .latch_spread = NANOS_UNDEFINED,
    };

    if (eth->has_clock) {
        accuracy.clock_error = eth->clock.worst_error;
        accuracy.rate_error = eth->clock.worst_rate_error;
    }
    if (port->info.tx_source == STAMP_SCHEDULED)
        accuracy.tx_resolution = RTE_MAX(resolution, eth->schedule_step);
    if (port->info.tx_source == STAMP_LATCHED) {
        accuracy.tx_resolution = resolution;
        accuracy.latch_samples = eth->latch.samples;
        accuracy.latch_correction = eth->latch.correction;
        accuracy.latch_spread = eth->latch.spread;
        accuracy.latch_doubt = latch_mean_error(&eth->latch);
    }
    return accuracy;
}

void ethdev_close(struct port *port)
{
    device_close(&((struct ethdev *)port)->device);
    free(port);
}

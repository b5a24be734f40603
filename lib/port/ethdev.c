#include "port/ethdev.h"

#include <stdio.h>
#include <stdlib.h>

#include "clock/host.h"
#include "port/device.h"
#include "port/dpdk_log.h"

struct ethdev_queue {
    struct port_queue queue;
    uint16_t id;
    uint16_t index;
};

struct ethdev {
    struct port port;
    struct device device;
    struct ethdev_queue queues[DEVICE_MAX_QUEUES];
};

static uint16_t receive(struct port_queue *base, struct rte_mbuf **frames, uint16_t most)
{
    const struct ethdev_queue *queue = (struct ethdev_queue *)base;

    return rte_eth_rx_burst(queue->id, queue->index, frames, most);
}

static uint16_t send_plain(struct port_queue *base, struct rte_mbuf **frames, uint16_t count,
                           nanos_t now)
{
    const struct ethdev_queue *queue = (struct ethdev_queue *)base;

    (void)now;
    return rte_eth_tx_burst(queue->id, queue->index, frames, count);
}

static struct port_queue *get_queue(struct port *port, unsigned index)
{
    return &((struct ethdev *)port)->queues[index].queue;
}

static void poll_port(struct port *port)
{
    (void)port;
}

static bool link_up(struct port *port)
{
    return device_link_up(&((struct ethdev *)port)->device);
}

static struct port_counters get_counters(struct port *port)
{
    struct rte_eth_stats stats = {0};

    rte_eth_stats_get(((struct ethdev *)port)->device.id, &stats);
    return (struct port_counters){
        .rx_dropped = stats.imissed, .rx_errors = stats.ierrors, .tx_dropped = stats.oerrors};
}

static struct port_accuracy get_accuracy(struct port *port)
{
    (void)port;
    return (struct port_accuracy){.tx_resolution = 1,
                                  .rx_resolution = 1,
                                  .clock_error = host_clock_error(),
                                  .rate_error = host_clock_rate_error(),
                                  .latch_correction = NANOS_UNDEFINED,
                                  .latch_spread = NANOS_UNDEFINED};
}

static void close_port(struct port *port)
{
    device_close(&((struct ethdev *)port)->device);
    free(port);
}

static const struct port_ops ops = {get_queue,    poll_port,    link_up,
                                    get_counters, get_accuracy, close_port};

static int set_up(struct ethdev *eth, const struct port_config *config, struct port_name name,
                  struct error *err)
{
    struct port_info *info = &eth->port.info;
    struct device *device = &eth->device;
    struct device_request request = {.queues = config->queues, .max_frame = config->max_frame};

    if (name.kind != PORT_VIRTUAL)
        return error_set(err, STATUS_CANNOT_MEASURE, "this kind of port is not supported");
    if (config->timestamps == TIMESTAMPS_HARDWARE)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "it has no hardware timestamps; use --timestamps auto");
    if (profile_find(name.device, &device->profile, err))
        return -1;
    port_name_add_arguments(&name, device->profile.devargs);
    dpdk_log_begin();

    int code = rte_eal_hotplug_add("vdev", name.device, name.arguments);

    dpdk_log_end();
    if (code || rte_eth_dev_get_port_by_name(name.device, &device->id))
        return error_set(err, STATUS_BAD_INPUT, "DPDK cannot make it (%s)", dpdk_log_reason(code));
    device->attached = true;
    if (device_start(device, &request, info, err) ||
        (config->max_frame && device_await_link(device, &info->speed_bps, err)))
        return -1;
    snprintf(info->name, sizeof info->name, "%s", config->name);
    info->kind = name.kind;
    info->min_rx_burst = 1;
    for (uint16_t i = 0; i < info->queues; i++)
        eth->queues[i] = (struct ethdev_queue){
            {.receive = receive, .send = send_plain, .pool = device->pools[i]}, device->id, i};
    return 0;
}

struct port *ethdev_open(const struct port_config *config, const struct port_name *name,
                         struct warnings *warnings, struct error *err)
{
    struct ethdev *eth = calloc(1, sizeof *eth);

    (void)warnings;
    if (!eth) {
        error_no_memory(err);
        return NULL;
    }
    eth->port.ops = &ops;
    if (set_up(eth, config, *name, err) == 0)
        return &eth->port;
    close_port(&eth->port);
    return NULL;
}

#include "port/dpdk/driver.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "port/dpdk/memif.h"
#include "port/dpdk/xdp.h"
#include "port/eal/dpdk_log.h"
#include "port/timestamp/detect.h"

struct driver_port {
    struct ethdev eth;
    struct driver_clock clock;
    struct xdp xdp;
    struct port_name name;
    struct stamp_offer offer;
};

static bool link_up(struct port *port)
{
    if (port->info.kind == PORT_XDP && !port->info.loopback)
        return interface_has_link(&((struct driver_port *)port)->xdp.interface);
    return ethdev_link_up(port);
}

static struct port_counters counters(struct port *port)
{
    struct port_counters totals = ethdev_counters(port);

    totals.rx_dropped += xdp_ring_drops(&((struct driver_port *)port)->xdp);
    return totals;
}

static void close_port(struct port *port)
{
    int phc = ((struct driver_port *)port)->clock.phc;

    if (phc >= 0)
        close(phc);
    memif_unguard((struct ethdev *)port);
    ethdev_close(port);
}

static bool find_device(const char *name, uint16_t *id)
{
    struct rte_dev_iterator iterator;

    if (rte_eth_dev_get_port_by_name(name, id) == 0)
        return true;
    /* A NIC with several ports at one address gives them longer names. */
    if (rte_eth_iterator_init(&iterator, name))
        return false;
    *id = rte_eth_iterator_next(&iterator);
    if (*id == RTE_MAX_ETHPORTS)
        return false;
    rte_eth_iterator_cleanup(&iterator);
    return true;
}

static int probe(struct device *device, const struct port_name *name, struct error *err)
{
    bool pci = name->kind == PORT_PCI;

    dpdk_log_begin();

    int code = rte_eal_hotplug_add(pci ? "pci" : "vdev", name->device, name->arguments);

    device->attached = code == 0 && find_device(name->device, &device->id);
    dpdk_log_end();
    if (device->attached)
        return 0;
    if (code == -EEXIST)
        return error_set(err, STATUS_BAD_INPUT, "it is already open; name each port once");
    if (name->kind == PORT_VIRTUAL)
        return error_set(err, STATUS_BAD_INPUT,
                         "DPDK cannot make this device (%s); check its name and arguments, and "
                         "that its driver is installed",
                         dpdk_log_reason(code));
    return error_set(err, STATUS_CANNOT_MEASURE, "DPDK cannot drive it (%s); %s",
                     dpdk_log_reason(code ? code : ENODEV),
                     pci ? "`ippmeter doctor` checks the host, and --verbose shows DPDK's log"
                         : "AF_XDP needs root and DPDK's af_xdp driver; or leave out xdp:");
}

static bool can_schedule(const struct device *device)
{
    struct rte_eth_dev_info limits;

    return rte_eth_dev_info_get(device->id, &limits) == 0 &&
           (limits.tx_offload_capa & RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP);
}

/* Newer models schedule by themselves, and the arguments would only make them coarser. */
static int enable_scheduler(struct ethdev *eth, const struct port_name *name, struct error *err)
{
    struct device *device = &eth->device;
    struct port_name scheduling = *name;

    port_name_add_arguments(&scheduling, device->profile.schedule_devargs);
    if (!port_name_has_arguments(&scheduling, device->profile.schedule_devargs))
        return error_set(err, STATUS_BAD_INPUT,
                         "its arguments contradict %s, on which the send times depend; leave that "
                         "out, or change it with schedule_step in a profile of your own",
                         device->profile.schedule_devargs);
    if (strcmp(scheduling.arguments, name->arguments) != 0) {
        if (can_schedule(device))
            return 0;
        device_close(device);
        if (probe(device, &scheduling, err) || !can_schedule(device)) {
            device_close(device);
            return probe(device, name, err);
        }
    }
    eth->schedule_step = device->profile.schedule_step;
    return 0;
}

/* The profile is known only once a driver has taken the NIC, and its arguments need a new start. */
static int attach_nic(struct ethdev *eth, struct port_name *name, const struct port_config *config,
                      struct error *err)
{
    struct device *device = &eth->device;
    struct rte_eth_dev_info limits = {.driver_name = ""};

    device->attached = find_device(name->device, &device->id);
    if (!device->attached && probe(device, name, err))
        return -1;
    if (rte_eth_dev_info_get(device->id, &limits) != 0)
        return error_set(err, STATUS_CANNOT_MEASURE, "its driver does not describe it");
    if (profile_find(limits.driver_name, &device->profile, err))
        return -1;
    if (device->profile.devargs[0]) {
        port_name_add_arguments(name, device->profile.devargs);
        device_close(device);
        if (probe(device, name, err))
            return -1;
    }
    eth->port.info.has_wire = true;
    if (ethdev_wanted_stamps(eth, config).tx == PROFILE_TX_SCHEDULED)
        return enable_scheduler(eth, name, err);
    return 0;
}

static int attach_virtual(struct device *device, struct port_name *name, struct error *err)
{
    if (profile_find(name->device, &device->profile, err))
        return -1;
    port_name_add_arguments(name, device->profile.devargs);
    return probe(device, name, err);
}

static int attach(struct driver_port *port, struct port_name *name,
                  const struct port_config *config, struct error *err)
{
    if (name->kind == PORT_PCI)
        return attach_nic(&port->eth, name, config, err);
    if (name->kind == PORT_XDP && xdp_prepare(&port->xdp, name, config, err))
        return -1;
    return attach_virtual(&port->eth.device, name, err);
}

/* Most drivers accept lpbk_mode and ignore it, so only the profile can tell. */
static int loop_in_software(struct ethdev *eth, struct error *err)
{
    device_close(&eth->device);
    eth->port.info.has_wire = false;
    eth->port.info.loopback = "ippmeter's own send and receive code and the host's clock, through "
                              "a ring in memory; not the NIC, its driver or the PCI bus";
    if (profile_find("net_ring", &eth->device.profile, err))
        return -1;
    return device_from_rings(&eth->device, true, err);
}

static int attach_loop(struct driver_port *port, struct port_name *name,
                       const struct port_config *config, struct error *err)
{
    if (name->kind == PORT_PCI && attach(port, name, config, err))
        return -1;
    if (port->eth.device.profile.loopback_mode == 0)
        return loop_in_software(&port->eth, err);
    port->eth.port.info.loopback = "the host, the PCI bus and the NIC up to its MAC; not the PHY, "
                                   "the transceiver or the cable";
    return 0;
}

/* A NIC that obeys PAUSE frames sends later than its stamps say, and spares the path the load that
 * was asked for. One that sends them moves the tester's own overload into the path. */
static int await_wire(struct ethdev *eth, struct warnings *warnings, struct error *err)
{
    struct port_info *info = &eth->port.info;
    struct error why;

    if (device_await_link(&eth->device, info, err))
        return -1;
    if (info->loopback || !device_pauses(&eth->device))
        return 0;
    if (device_stop_pausing(&eth->device, &why) == 0)
        return device_await_link(&eth->device, info, err);
    warnings_add(warnings,
                 "port %s keeps Ethernet flow control on (%s), so PAUSE frames can hide loss and "
                 "add delay; turn it off at the far end",
                 info->name, why.message);
    return 0;
}

static int await_link(struct driver_port *port, const struct port_config *config,
                      struct warnings *warnings, struct error *err)
{
    struct port_info *info = &port->eth.port.info;

    if (info->kind == PORT_XDP && !config->loopback) {
        xdp_started(&port->xdp, info);
        return 0;
    }
    /* A reflector may be started before its peer. But a NIC's stamps need the link's speed. */
    if (!info->has_wire)
        return config->max_frame ? device_await_link(&port->eth.device, info, err) : 0;
    if (await_wire(&port->eth, warnings, err) == 0)
        return 0;
    if (config->max_frame)
        return -1;
    warnings_add(warnings, "port %s: %s", info->name, err->message);
    return 0;
}

static int connect_port(struct port *base, const struct port_config *config,
                        struct warnings *warnings, struct error *err)
{
    struct driver_port *port = (struct driver_port *)base;
    struct ethdev *eth = &port->eth;

    if (await_link(port, config, warnings, err))
        return -1;
    port->offer = driver_offer_stamps(eth, ethdev_wanted_stamps(eth, config), port->name.device,
                                      &port->clock);
    return 0;
}

static int take_stamps(struct port *base, const struct port_config *config,
                       struct warnings *warnings, struct error *err)
{
    struct driver_port *port = (struct driver_port *)base;

    return ethdev_take_stamps(&port->eth, port->offer, config, warnings, err);
}

static const struct port_ops driver_ops = {
    .connect = connect_port,
    .take_stamps = take_stamps,
    .queue = ethdev_queue,
    .poll = ethdev_poll,
    .link_up = link_up,
    .counters = counters,
    .accuracy = ethdev_accuracy,
    .close = close_port,
};

static int set_up(struct driver_port *port, const struct port_config *config, struct error *err)
{
    struct ethdev *eth = &port->eth;
    struct port_name *name = &port->name;

    if ((config->loopback ? attach_loop : attach)(port, name, config, err))
        return -1;

    struct stamp_offer wanted = ethdev_wanted_stamps(eth, config);
    struct device_request request = {
        .queues = name->kind == PORT_VIRTUAL || name->kind == PORT_PCI ? config->queues : 1,
        .max_frame = config->max_frame,
        .fixed_mtu = port->xdp.interface.mtu,
        .loopback = config->loopback,
    };

    if (eth->device.rings[0])
        request.queues = 1;
    driver_request_stamps(&eth->device.profile, &wanted, &request);
    if (ethdev_register_stamps(eth, err) || ethdev_start(eth, &request, err))
        return -1;
    /* Before DPDK 23.07, i40e drops arrivals from its own address. No other station sees this. */
    if (config->loopback && eth->port.info.has_wire)
        eth->port.info.mac.bytes[0] ^= RTE_ETHER_LOCAL_ADMIN_ADDR;
    if (eth->device.profile.quirks & QUIRK_WAITS_FOR_PEER)
        memif_guard(eth, !port_name_has_arguments(name, "role=server"));
    return 0;
}

struct port *driver_port_start(const struct port_config *config, const struct port_name *name,
                               struct error *err)
{
    struct driver_port *port = (struct driver_port *)ethdev_create(sizeof *port, &driver_ops,
                                                                   config->name, name->kind, err);

    if (!port)
        return NULL;
    port->clock.phc = -1;
    port->name = *name;
    if (set_up(port, config, err) == 0)
        return &port->eth.port;
    close_port(&port->eth.port);
    return NULL;
}

#include "port/dpdk/driver.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "port/dpdk/attach.h"
#include "port/dpdk/memif.h"
#include "port/dpdk/pci.h"
#include "port/dpdk/xdp.h"
#include "port/kernel/ethtool.h"

struct driver_port {
    struct ethdev eth;
    struct driver_clock clock;
    struct xdp xdp;
    struct port_name name;
    struct stamp_offer offer;
    bool must_schedule; /* though it sends no test packets */
    bool connected;     /* it has had a link */
    bool link_dropped;  /* since its speed was read */
};

static bool link_up(struct port *port)
{
    if (port->info.kind == PORT_XDP && !port->info.loopback)
        return interface_has_link(&((struct driver_port *)port)->xdp.interface);
    return ethdev_link_up(port);
}

static bool link_changed(struct port *base)
{
    struct driver_port *port = (struct driver_port *)base;
    const struct port_info *info = &base->info;

    if (info->loopback || (info->kind != PORT_PCI && !port->xdp.interface.physical))
        return false;

    bool dropped = port->link_dropped;

    port->link_dropped = !link_up(base);
    if (port->link_dropped || !dropped)
        return false;
    return !port->connected ||
           info->speed_bps != (info->kind == PORT_XDP ? xdp_link_speed(&port->xdp)
                                                      : device_link_speed(&port->eth.device));
}

static struct port_counters counters(struct port *port)
{
    struct port_counters totals = ethdev_counters(port);

    xdp_add_drops(&((struct driver_port *)port)->xdp, &totals);
    return totals;
}

static void close_port(struct port *port)
{
    int phc = ((struct driver_port *)port)->clock.phc;

    if (phc >= 0)
        close(phc);
    xdp_close(&((struct driver_port *)port)->xdp);
    memif_unguard((struct ethdev *)port);
    ethdev_close(port);
}

static struct stamp_offer wanted_stamps(const struct driver_port *port,
                                        const struct port_config *config)
{
    struct port_config own = *config;

    own.sends_tests |= port->must_schedule;
    own.mirror &= !port->must_schedule;
    return ethdev_wanted_stamps(&port->eth, &own);
}

static int attach(struct driver_port *port, struct port_name *name,
                  const struct port_config *config, struct error *err)
{
    if (name->kind == PORT_PCI)
        return attach_nic(&port->eth, name, config, &port->clock, &port->must_schedule, err);
    if (name->kind == PORT_XDP && xdp_prepare(&port->xdp, name, config, err))
        return -1;
    return attach_virtual(&port->eth.device, name, err);
}

/* Most drivers accept lpbk_mode and ignore it, so only the profile can tell. */
static int loop_in_software(struct ethdev *eth, struct error *err)
{
    device_close(&eth->device);
    eth->port.info.has_wire = false;
    eth->schedule_step = 1;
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

/* A bifurcated driver leaves FEC to the kernel's. */
static void describe_link(struct driver_port *port)
{
    struct port_info *info = &port->eth.port.info;
    const struct device *device = &port->eth.device;

    info->extra_gap = profile_extra_gap(&device->profile, info->speed_bps);
    info->fec = device_fec(device);
    if (!info->fec && (device->profile.quirks & QUIRK_BIFURCATED))
        ethtool_describe(pci_interface(port->name.device).text, info);
}

static int await_link(struct driver_port *port, const struct port_config *config,
                      struct warnings *warnings, struct error *err)
{
    struct port_info *info = &port->eth.port.info;
    bool xdp = info->kind == PORT_XDP && !config->loopback;

    /* A reflector may be started before its peer. But a NIC's stamps need the link's speed. */
    if (!xdp && !info->has_wire)
        return config->max_frame ? device_await_link(&port->eth.device, info, err) : 0;

    port->connected = (xdp ? xdp_started(&port->xdp, config, info, warnings, err)
                           : await_wire(&port->eth, warnings, err)) == 0;
    port->link_dropped = !link_up(&port->eth.port);
    if (port->connected && !xdp)
        describe_link(port);
    if (port->connected)
        return 0;
    if (config->max_frame || !port->link_dropped)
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
    port->offer =
        driver_offer_stamps(eth, wanted_stamps(port, config), port->name.device, &port->clock);
    return 0;
}

static int take_stamps(struct port *base, const struct port_config *config,
                       struct warnings *warnings, struct error *err)
{
    struct driver_port *port = (struct driver_port *)base;

    const struct device *device = &port->eth.device;
    /* These NICs give a frame without a time whichever time they find. */
    bool times_all =
        (device->tx_offloads & RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP) &&
        (device->profile.quirks & (QUIRK_SCHEDULES_IF_OFFERED | QUIRK_SCHEDULER_IS_SHARED));

    if (ethdev_take_stamps(&port->eth, port->offer, config, warnings, err))
        return -1;
    if (times_all && port->connected && base->info.tx_source != STAMP_SCHEDULED)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "it is set to send at given times, but its clock does not work; use "
                         "--timestamps software");
    return 0;
}

static const struct port_ops driver_ops = {
    .connect = connect_port,
    .take_stamps = take_stamps,
    .queue = ethdev_queue,
    .poll = ethdev_poll,
    .link_up = link_up,
    .link_changed = link_changed,
    .counters = counters,
    .accuracy = ethdev_accuracy,
    .close = close_port,
};

static void describe_nic(struct driver_port *port)
{
    struct ethdev *eth = &port->eth;
    struct port_info *info = &eth->port.info;
    const struct device *device = &eth->device;
    /* igc spends a second descriptor on each frame's launch time. */
    bool paired = device->profile.tx_status == PROFILE_STATUS_RING &&
                  (device->tx_offloads & RTE_ETH_TX_OFFLOAD_SEND_ON_TIMESTAMP);

    snprintf(info->nic, sizeof info->nic, "%s", pci_model(port->name.device).text);
    info->tx_ring = device->tx_descriptors / (paired ? 2U : 1U);
    info->rx_hold = eth->rx_hold = device->profile.rx_hold;
}

static int set_up(struct driver_port *port, const struct port_config *config, struct error *err)
{
    struct ethdev *eth = &port->eth;
    struct port_name *name = &port->name;

    if (ethdev_register_stamps(eth, err) ||
        (config->loopback ? attach_loop : attach)(port, name, config, err))
        return -1;

    struct stamp_offer wanted = wanted_stamps(port, config);
    bool has_link_to_set = eth->port.info.has_wire && !config->loopback;
    struct device_request request = {
        .queues = name->kind == PORT_VIRTUAL || name->kind == PORT_PCI ? config->queues : 1,
        .max_frame = config->max_frame,
        .fixed_mtu = port->xdp.interface.mtu,
        .link_speed_bps = has_link_to_set ? config->link_speed_bps : 0,
        .loopback = config->loopback,
    };

    if (eth->device.rings[0])
        request.queues = 1;
    driver_request_stamps(&eth->device.profile, &wanted, &request);
    if (ethdev_start(eth, &request, err))
        return -1;
    if (eth->port.info.has_wire)
        describe_nic(port);
    if (has_link_to_set)
        device_set_fec(&eth->device, config->fec);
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

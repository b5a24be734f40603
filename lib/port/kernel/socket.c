/* A kernel interface as a port. DPDK's own driver for packet sockets gives neither the kernel's
 * stamps, nor its count of drops, nor the mark of an unfinished checksum. */
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <rte_lcore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "clock/host.h"
#include "port/kernel/private.h"

#define FRAME_OVERHEAD (ETH_HLEN + FCS_SIZE)
#define SOCKET_BUFFER_SIZE (4 << 20)
#define CARRIER_TIMEOUT (3 * SECOND)

static struct kernel_port *kernel_port(struct port *port)
{
    return (struct kernel_port *)port;
}

static struct port_queue *get_queue(struct port *port, unsigned index)
{
    (void)index;
    return &kernel_port(port)->queue;
}

static void poll_port(struct port *port)
{
    stamps_poll(kernel_port(port));
}

static bool link_up(struct port *port)
{
    return interface_has_link(&kernel_port(port)->interface);
}

/* Reading the kernel's count resets it. */
static uint64_t new_ring_drops(const struct kernel_port *port)
{
    struct tpacket_stats stats = {0};
    socklen_t size = sizeof stats;

    getsockopt(port->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &size);
    return stats.tp_drops;
}

/* A driver may reset its totals. */
static uint64_t growth(uint64_t before, uint64_t after)
{
    return after >= before ? after - before : after;
}

static void add_nic_drops(struct kernel_port *port)
{
    struct interface_drops now;

    if (!interface_drops(&port->interface, &now))
        return;
    port->nic_drops.no_room += growth(port->nic_drops_seen.no_room, now.no_room);
    port->nic_drops.damaged += growth(port->nic_drops_seen.damaged, now.damaged);
    port->nic_drops_seen = now;
}

static struct port_counters get_counters(struct port *base)
{
    struct kernel_port *port = kernel_port(base);

    port->ring_drops += new_ring_drops(port);
    add_nic_drops(port);
    return (struct port_counters){
        .rx_dropped = port->nic_drops.no_room + port->ring_drops + port->receiver.no_buffer,
        .rx_errors = port->nic_drops.damaged + port->receiver.too_long,
        .tx_dropped = port->sender.dropped,
        .rx_stamps_missing = port->receiver.stamps_missing,
        .rx_stamps_rejected = port->receiver.stamps_rejected,
        .tx_stamps_missing = port->sender.stamps_missing,
        .tx_stamps_rejected = port->sender.stamps_rejected,
        .clock_faults = port->nic.faults,
    };
}

static struct port_accuracy get_accuracy(struct port *port)
{
    return kernel_port(port)->accuracy;
}

static void close_port(struct port *base)
{
    struct kernel_port *port = kernel_port(base);

    stamps_close(port);
    receiver_close(&port->receiver);
    if (port->fd >= 0)
        close(port->fd);
    rte_mempool_free(port->queue.pool);
    free(port);
}

static const struct port_ops kernel_ops = {
    .queue = get_queue,
    .poll = poll_port,
    .link_up = link_up,
    .counters = get_counters,
    .accuracy = get_accuracy,
    .close = close_port,
};

static int check_interface(const struct interface *interface, unsigned max_frame, struct error *err)
{
    const char *name = interface->name;

    if (!interface->ethernet && !interface->raw_ip)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s carries neither Ethernet frames nor plain IP packets; `ippmeter "
                         "ports` lists those that do",
                         name);
    if (max_frame > KERNEL_PORT_MAX_FRAME)
        return error_set(err, STATUS_BAD_INPUT,
                         "a kernel interface takes frames of at most %d bytes, not %u",
                         KERNEL_PORT_MAX_FRAME, max_frame);
    if (max_frame > interface->mtu + FRAME_OVERHEAD)
        return error_set(err, STATUS_BAD_INPUT,
                         "a frame of %u bytes does not fit %s, whose MTU of %u allows %u; use "
                         "smaller frames, or: sudo ip link set %s mtu %u",
                         max_frame, name, interface->mtu, interface->mtu + FRAME_OVERHEAD, name,
                         max_frame - FRAME_OVERHEAD);
    if (!interface->up)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "%s is down; bring it up with: sudo ip link set %s up", name, name);
    return 0;
}

static int await_carrier(struct interface *interface, struct error *err)
{
    char name[sizeof interface->name];
    nanos_t deadline = host_now() + CARRIER_TIMEOUT;

    memcpy(name, interface->name, sizeof name);
    while (!interface_has_link(interface)) {
        if (host_now() > deadline)
            return error_set(err, STATUS_CANNOT_MEASURE,
                             "%s has no link; check the cable, and that the far end is up", name);
        nanos_sleep(20 * MILLISECOND);
        host_clock_poll();
    }
    /* The speed is known only now. */
    return interface_query(name, interface, err);
}

static int open_socket(struct kernel_port *port, struct error *err)
{
    /* SOCK_DGRAM leaves whatever link header there is to the kernel. With no protocol, nothing
     * arrives until the socket is bound to the interface. */
    port->fd =
        socket(AF_PACKET, (port->interface.raw_ip ? SOCK_DGRAM : SOCK_RAW) | SOCK_CLOEXEC, 0);
    if (port->fd >= 0)
        return 0;
    if (errno == EPERM || errno == EACCES)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "using %s needs CAP_NET_RAW; run with sudo, or grant it once with: sudo "
                         "setcap cap_net_raw,cap_net_admin,cap_net_bind_service+ep PATH/ippmeter",
                         port->interface.name);
    return error_set(err, STATUS_CANNOT_MEASURE, "cannot open a packet socket for %s: %s",
                     port->interface.name, strerror(errno));
}

/* Without CAP_NET_ADMIN, the host's limit holds. */
static void enlarge_buffer(int fd, int forced_option, int option)
{
    int size = SOCKET_BUFFER_SIZE;

    if (setsockopt(fd, SOL_SOCKET, forced_option, &size, sizeof size) != 0)
        setsockopt(fd, SOL_SOCKET, option, &size, sizeof size);
}

static int bind_socket(struct kernel_port *port, const struct port_config *config,
                       struct error *err)
{
    const struct interface *interface = &port->interface;
    int ignore_outgoing = !config->mirror || interface->loopback;
    /* A NIC drops the tags of VLANs that the kernel does not have, unless it is promiscuous. A
     * membership ends with the socket, even after a kill. */
    struct packet_mreq membership = {
        .mr_ifindex = interface->index,
        .mr_type = config->mirror || config->tagged ? PACKET_MR_PROMISC : PACKET_MR_ALLMULTI};
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_protocol = rte_cpu_to_be_16(ETH_P_ALL),
                                  .sll_ifindex = interface->index};

    /* Send stamps wait in the receive buffer. */
    enlarge_buffer(port->fd, SO_RCVBUFFORCE, SO_RCVBUF);
    /* On a NIC, a small send buffer holds the sender back before the kernel's queue overflows. But
     * a frame on a virtual path stays charged to it, and a queue of the path's must not do that. */
    if (!interface->physical)
        enlarge_buffer(port->fd, SO_SNDBUFFORCE, SO_SNDBUF);
    if (setsockopt(port->fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &ignore_outgoing,
                   sizeof ignore_outgoing) != 0 ||
        setsockopt(port->fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership, sizeof membership) !=
            0 ||
        bind(port->fd, (struct sockaddr *)&address, sizeof address) != 0)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "cannot attach a packet socket to %s: %s; it needs Linux 4.20 or later",
                         interface->name, strerror(errno));
    return 0;
}

static void describe(struct port_info *info, const char *name, const struct interface *interface)
{
    snprintf(info->name, sizeof info->name, "%s", name);
    snprintf(info->driver, sizeof info->driver, "%s", interface->driver);
    snprintf(info->interface, sizeof info->interface, "%s", interface->name);
    info->kind = PORT_KERNEL;
    info->mac = interface->raw_ip ? RAW_IP_OWN_MAC : interface->mac;
    info->numa_node = interface->numa_node >= 0 ? interface->numa_node : (int)rte_socket_id();
    info->queues = 1;
    info->max_frame = RTE_MIN(interface->mtu + FRAME_OVERHEAD, (unsigned)KERNEL_PORT_MAX_FRAME);
    info->min_rx_burst = 1;
    info->speed_bps = interface->speed_bps;
    info->has_wire = interface->physical && interface->speed_bps != 0;
}

/* The kernel has no loopback for one socket inside a NIC, so its own stands in. */
static int loop_back(struct kernel_port *port, struct error *err)
{
    if (port->interface.raw_ip)
        return error_set(err, STATUS_BAD_INPUT, "%s has no loopback to calibrate on; use --port lo",
                         port->interface.name);
    if (interface_query("lo", &port->interface, err) != 0)
        return -1;
    port->port.info.has_wire = false;
    port->port.info.loopback = "the packet socket and the kernel's timestamps, through the "
                               "loopback interface; not the NIC or its driver";
    return check_interface(&port->interface, 0, err);
}

static int set_up(struct kernel_port *port, const struct port_config *config,
                  struct warnings *warnings, struct error *err)
{
    struct port_info *info = &port->port.info;

    if (host_clock_start(err) != 0 || interface_query(config->name, &port->interface, err) != 0 ||
        check_interface(&port->interface, config->max_frame, err) != 0 ||
        open_socket(port, err) != 0 ||
        (!config->loopback && await_carrier(&port->interface, err) != 0))
        return -1;
    describe(info, config->name, &port->interface);
    if (config->loopback && loop_back(port, err) != 0)
        return -1;
    port->opened_at = host_now();
    port->queue.pool = port_pool_create(KERNEL_PORT_MBUFS, info->max_frame, info->numa_node, err);
    if (!port->queue.pool || receiver_open(port, config->mirror, err) != 0 ||
        bind_socket(port, config, err) != 0 || stamps_choose(port, config, warnings, err) != 0)
        return -1;
    new_ring_drops(port);
    interface_drops(&port->interface, &port->nic_drops_seen);
    return 0;
}

struct port *kernel_port_open(const struct port_config *config, struct warnings *warnings,
                              struct error *err)
{
    struct kernel_port *port = aligned_alloc(_Alignof(struct kernel_port), sizeof *port);

    if (!port) {
        error_no_memory(err);
        return NULL;
    }
    memset(port, 0, sizeof *port);
    port->port.ops = &kernel_ops;
    port->fd = -1;
    port->nic.phc = -1;
    if (set_up(port, config, warnings, err) != 0) {
        close_port(&port->port);
        return NULL;
    }
    return &port->port;
}

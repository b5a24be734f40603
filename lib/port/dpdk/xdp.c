#include "port/dpdk/xdp.h"

#include <linux/ethtool.h>
#include <linux/if_xdp.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "clock/host.h"
#include "port/kernel/ethtool.h"

#include <errno.h>
#include <linux/if_packet.h>

/* The driver opens its socket early, so it has a low number. */
#define MOST_DESCRIPTORS 1024
#define LINK_PATIENCE (10 * SECOND)
#define LINK_SETTLING SECOND
#define LINK_POLL (10 * MILLISECOND)
#define STRIPS_TAGS                                                                                \
    "%s takes VLAN tags off before AF_XDP sees them; first run: sudo ethtool -K %s rxvlan off"

static unsigned receive_queues(const struct interface *interface)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq request = {.ifr_data = (void *)&channels};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return 1;
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", interface->name);

    bool known = ioctl(fd, SIOCETHTOOL, &request) == 0;

    close(fd);
    return known ? channels.combined_count + channels.rx_count : 1;
}

static int check(const struct interface *interface, const struct port_name *name,
                 const struct port_config *config, struct error *err)
{
    const char *own = interface->name;

    if (config->mirror)
        return error_set(
            err, STATUS_BAD_INPUT,
            "AF_XDP would take the traffic away from this host; name %s without xdp:", own);
    if (!interface->ethernet || interface->loopback)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s is no Ethernet interface; `ippmeter ports` lists those that are", own);
    if (!interface->up)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "%s is down; bring it up with: sudo ip link set %s up", own, own);
    if (config->max_frame && !interface_has_link(interface))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "%s has no link; check the cable, and that the far end is up", own);

    if (config->tagged && config->max_frame && interface->physical && ethtool_strips_tags(own))
        return error_set(err, STATUS_CANNOT_MEASURE, STRIPS_TAGS, own, own);

    unsigned queues = receive_queues(interface);

    /* Whoever names a queue has steered the test's packets to it. */
    if (queues > 1 && !strstr(name->arguments, "start_queue="))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "%s spreads frames over %u queues and AF_XDP listens to one, so the rest "
                         "would look lost; first run: sudo ethtool -L %s combined 1",
                         own, queues, own);
    return 0;
}

/* A NIC drops unknown VLANs, and the multicast groups of addresses that only ippmeter has. Unlike
 * the driver's promiscuous mode, a membership ends with the process. The socket has no protocol,
 * and so gets no frames. */
static int open_filters(struct xdp *xdp, struct error *err)
{
    struct packet_mreq membership = {.mr_ifindex = xdp->interface.index,
                                     .mr_type = PACKET_MR_PROMISC};
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);

    xdp->membership = RTE_MAX(fd, 0);
    if (fd < 0 || setsockopt(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership, sizeof membership))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "cannot make %s promiscuous (%s); AF_XDP needs root, or leave out xdp:",
                         xdp->interface.name, strerror(errno));
    return 0;
}

int xdp_prepare(struct xdp *xdp, struct port_name *name, const struct port_config *config,
                struct error *err)
{
    char argument[32];

    if (interface_query(name->device, &xdp->interface, err) ||
        check(&xdp->interface, name, config, err) || open_filters(xdp, err))
        return -1;
    snprintf(argument, sizeof argument, "iface=%s", xdp->interface.name);
    port_name_add_arguments(name, argument);
    snprintf(name->device, sizeof name->device, "net_af_xdp%d", xdp->interface.index);
    return 0;
}

static bool is_xdp_socket(int fd)
{
    int domain = 0;
    socklen_t size = sizeof domain;

    return getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &size) == 0 && domain == AF_XDP;
}

/* An AF_XDP socket does not tell its interface, so the new one is known by its cookie: the kernel
 * hands those out once, and each socket that was there before has been seen here. */
static int find_new_socket(void)
{
    static uint64_t cookies[MOST_DESCRIPTORS];

    for (int fd = STDERR_FILENO + 1; fd < MOST_DESCRIPTORS; fd++) {
        uint64_t cookie;
        socklen_t size = sizeof cookie;

        if (is_xdp_socket(fd) && getsockopt(fd, SOL_SOCKET, SO_COOKIE, &cookie, &size) == 0 &&
            cookie != cookies[fd]) {
            cookies[fd] = cookie;
            return fd;
        }
    }
    return 0;
}

/* igb restarts the NIC when a program is attached. */
static int await_link(const struct interface *interface, struct error *err)
{
    nanos_t down_at = host_now();

    for (nanos_t deadline = down_at + LINK_PATIENCE; host_now() - down_at < LINK_SETTLING;
         nanos_sleep(LINK_POLL)) {
        host_clock_poll();
        if (!interface_has_link(interface))
            down_at = host_now();
        if (down_at > deadline)
            return error_set(err, STATUS_CANNOT_MEASURE,
                             "its link is still down after %s; check the cable and the far end",
                             nanos_text(LINK_PATIENCE).text);
    }
    return 0;
}

int xdp_started(struct xdp *xdp, const struct port_config *config, struct port_info *info,
                struct warnings *warnings, struct error *err)
{
    const struct interface *interface = &xdp->interface;

    snprintf(info->interface, sizeof info->interface, "%s", interface->name);
    if (!xdp->socket)
        xdp->socket = find_new_socket();
    if (interface->physical && await_link(interface, err))
        return -1;
    /* A reflector may never be sent a tag. */
    if (config->tagged && interface->physical && ethtool_strips_tags(interface->name))
        warnings_add(warnings, "tagged requests would be answered untagged: " STRIPS_TAGS,
                     interface->name, interface->name);
    info->speed_bps = xdp_link_speed(xdp);
    info->has_wire = interface->physical && info->speed_bps != 0;
    return 0;
}

uint64_t xdp_link_speed(const struct xdp *xdp)
{
    struct interface now;
    struct error ignored;

    return interface_query(xdp->interface.name, &now, &ignored) ? 0 : now.speed_bps;
}

void xdp_add_drops(const struct xdp *xdp, struct port_counters *counters)
{
    struct xdp_statistics statistics = {0};
    socklen_t size = sizeof statistics;

    if (xdp->socket)
        getsockopt(xdp->socket, SOL_XDP, XDP_STATISTICS, &statistics, &size);
    counters->rx_dropped += statistics.rx_ring_full + statistics.rx_invalid_descs;
    counters->tx_dropped += statistics.tx_invalid_descs;
}

void xdp_close(struct xdp *xdp)
{
    if (xdp->membership)
        close(xdp->membership);
    xdp->membership = 0;
}

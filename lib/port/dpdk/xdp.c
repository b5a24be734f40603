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

/* The driver opens its socket early, so it has a low number. */
#define MOST_DESCRIPTORS 1024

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

    unsigned queues = receive_queues(interface);

    /* Whoever names a queue has steered the test's packets to it. */
    if (queues > 1 && !strstr(name->arguments, "start_queue="))
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "%s spreads frames over %u queues and AF_XDP listens to one, so the rest "
                         "would look lost; first run: sudo ethtool -L %s combined 1",
                         own, queues, own);
    return 0;
}

int xdp_prepare(struct xdp *xdp, struct port_name *name, const struct port_config *config,
                struct error *err)
{
    char argument[32];

    if (interface_query(name->device, &xdp->interface, err) ||
        check(&xdp->interface, name, config, err))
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

void xdp_started(struct xdp *xdp, struct port_info *info)
{
    const struct interface *interface = &xdp->interface;

    snprintf(info->interface, sizeof info->interface, "%s", interface->name);
    info->speed_bps = interface->speed_bps;
    info->has_wire = interface->physical && interface->speed_bps != 0;
    xdp->socket = find_new_socket();
}

uint64_t xdp_ring_drops(const struct xdp *xdp)
{
    struct xdp_statistics statistics = {0};
    socklen_t size = sizeof statistics;

    if (xdp->socket)
        getsockopt(xdp->socket, SOL_XDP, XDP_STATISTICS, &statistics, &size);
    return statistics.rx_ring_full;
}

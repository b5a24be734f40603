#include "port/kernel/interface.h"

#include <errno.h>
#include <ifaddrs.h>
#include <linux/ethtool.h>
#include <linux/filter.h>
#include <linux/net_tstamp.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "port/attribute.h"

#ifndef ARPHRD_IP6GRE
#define ARPHRD_IP6GRE 823 /* glibc lacks it */
#endif

static bool ask(int fd, unsigned long what, const char *name, struct ifreq *request)
{
    snprintf(request->ifr_name, sizeof request->ifr_name, "%s", name);
    return ioctl(fd, what, request) == 0;
}

static bool ask_ethtool(int fd, const char *name, void *command)
{
    return ask(fd, SIOCETHTOOL, name, &(struct ifreq){.ifr_data = command});
}

static int no_such_interface(const char *name, struct error *err)
{
    struct if_nameindex *all = if_nameindex();
    char names[400] = "";
    size_t used = 0;

    for (size_t i = 0; all && all[i].if_name && used < sizeof names; i++)
        used += snprintf(names + used, sizeof names - used, "%s%s", i ? ", " : "", all[i].if_name);
    if (all)
        if_freenameindex(all);
    return error_set(err, STATUS_BAD_INPUT,
                     "there is no interface \"%s\"; this host has %s. `ippmeter ports` lists "
                     "every port",
                     name, names);
}

static bool carries_raw_ip(unsigned type)
{
    return type == ARPHRD_NONE || type == ARPHRD_PPP || type == ARPHRD_RAWIP ||
           type == ARPHRD_TUNNEL || type == ARPHRD_TUNNEL6 || type == ARPHRD_SIT ||
           type == ARPHRD_IPGRE || type == ARPHRD_IP6GRE;
}

static bool query_link(int fd, struct interface *interface)
{
    struct ifreq index = {0}, flags = {0}, mtu = {0}, mac = {0};
    const char *name = interface->name;

    if (!ask(fd, SIOCGIFINDEX, name, &index) || !ask(fd, SIOCGIFFLAGS, name, &flags) ||
        !ask(fd, SIOCGIFMTU, name, &mtu) || !ask(fd, SIOCGIFHWADDR, name, &mac))
        return false;
    /* IFF_RUNNING can lag a second behind the driver's own word. */
    struct ethtool_value link = {.cmd = ETHTOOL_GLINK};

    interface->index = index.ifr_ifindex;
    interface->up = flags.ifr_flags & IFF_UP;
    interface->carrier = ask_ethtool(fd, name, &link) ? link.data : flags.ifr_flags & IFF_RUNNING;
    interface->mtu = mtu.ifr_mtu;
    interface->loopback = mac.ifr_hwaddr.sa_family == ARPHRD_LOOPBACK;
    interface->ethernet = mac.ifr_hwaddr.sa_family == ARPHRD_ETHER || interface->loopback;
    interface->raw_ip = carries_raw_ip(mac.ifr_hwaddr.sa_family);
    if (interface->ethernet)
        memcpy(interface->mac.bytes, mac.ifr_hwaddr.sa_data, sizeof interface->mac.bytes);
    return true;
}

static int numa_node_of(const char *pci_address)
{
    char path[96];

    snprintf(path, sizeof path, "/sys/bus/pci/devices/%s/numa_node", pci_address);
    return (int)attribute_number(path, -1);
}

static void query_driver(int fd, struct interface *interface)
{
    struct ethtool_drvinfo driver = {.cmd = ETHTOOL_GDRVINFO};
    struct ethtool_cmd link = {.cmd = ETHTOOL_GSET};

    if (ask_ethtool(fd, interface->name, &driver)) {
        snprintf(interface->driver, sizeof interface->driver, "%s", driver.driver);
        /* Virtual drivers put nothing here, or a word such as "N/A" or "tap". */
        interface->physical = strpbrk(driver.bus_info, "0123456789") != NULL;
    } else if (interface->loopback) {
        snprintf(interface->driver, sizeof interface->driver, "loopback");
    }
    if (interface->physical)
        interface->numa_node = numa_node_of(driver.bus_info);
    if (ask_ethtool(fd, interface->name, &link)) {
        uint32_t mbps = (uint32_t)link.speed_hi << 16 | link.speed;

        if (mbps != (uint32_t)SPEED_UNKNOWN)
            interface->speed_bps = (uint64_t)mbps * 1000000;
    }
}

static void query_stamps(int fd, struct interface *interface)
{
    struct ethtool_ts_info info = {.cmd = ETHTOOL_GET_TS_INFO};

    if (!ask_ethtool(fd, interface->name, &info))
        return;
    bool has_clock = info.phc_index >= 0 && (info.so_timestamping & SOF_TIMESTAMPING_RAW_HARDWARE);

    interface->stamps = (struct interface_stamps){
        .kernel_tx = info.so_timestamping & SOF_TIMESTAMPING_TX_SOFTWARE,
        .hardware_tx = has_clock && (info.tx_types & (1U << HWTSTAMP_TX_ON)),
        .hardware_rx = has_clock && (info.rx_filters & (1U << HWTSTAMP_FILTER_ALL)),
    };
}

static struct ip_address address_of(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET)
        return ip_address_from(4, (const void *)&((const struct sockaddr_in *)address)->sin_addr);
    return ip_address_from(6, ((const struct sockaddr_in6 *)address)->sin6_addr.s6_addr);
}

static void query_addresses(struct interface *interface)
{
    struct ifaddrs *all;
    size_t length = strlen(interface->name);

    if (getifaddrs(&all) != 0)
        return;
    for (const struct ifaddrs *one = all; one; one = one->ifa_next) {
        /* An IPv4 address may carry a label, as "eth1:2". */
        if (strcspn(one->ifa_name, ":") != length ||
            strncmp(one->ifa_name, interface->name, length) != 0 || !one->ifa_addr ||
            (one->ifa_addr->sa_family != AF_INET && one->ifa_addr->sa_family != AF_INET6) ||
            interface->address_count == INTERFACE_MAX_ADDRESSES)
            continue;
        struct ip_prefix *prefix = &interface->addresses[interface->address_count++];
        struct ip_address mask = address_of(one->ifa_netmask);

        prefix->address = address_of(one->ifa_addr);
        for (size_t i = 0; i < sizeof mask.bytes; i++)
            prefix->length += __builtin_popcount(mask.bytes[i]);
    }
    freeifaddrs(all);
}

static bool is_listed(const struct ip_address *addresses, unsigned count,
                      const struct ip_address *address)
{
    while (count-- > 0)
        if (ip_address_equal(&addresses[count], address))
            return true;
    return false;
}

unsigned interface_other_addresses(const struct interface *interface, struct ip_address *addresses,
                                   unsigned most)
{
    struct ifaddrs *all;
    unsigned count = 0;

    if (getifaddrs(&all) != 0)
        return 0;
    for (const struct ifaddrs *one = all; one && count < most; one = one->ifa_next) {
        if (!one->ifa_addr ||
            (one->ifa_addr->sa_family != AF_INET && one->ifa_addr->sa_family != AF_INET6))
            continue;

        struct ip_address address = address_of(one->ifa_addr);
        if (!interface_has_address(interface, &address) && !is_listed(addresses, count, &address) &&
            interface_reaches_host(interface, &address))
            addresses[count++] = address;
    }
    freeifaddrs(all);
    return count;
}

bool interface_has_address(const struct interface *interface, const struct ip_address *address)
{
    for (unsigned i = 0; i < interface->address_count; i++)
        if (ip_address_equal(&interface->addresses[i].address, address))
            return true;
    return false;
}

int interface_query(const char *name, struct interface *interface, struct error *err)
{
    *interface = (struct interface){.numa_node = -1};
    /* The kernel would read "eth1:2" as "eth1". */
    if (strlen(name) >= sizeof interface->name || strchr(name, ':'))
        return no_such_interface(name, err);
    snprintf(interface->name, sizeof interface->name, "%s", name);
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return error_set(err, STATUS_CANNOT_MEASURE, "cannot ask the kernel about %s: %s", name,
                         strerror(errno));
    bool found = query_link(fd, interface);

    if (found) {
        query_driver(fd, interface);
        query_stamps(fd, interface);
        query_addresses(interface);
    }
    close(fd);
    return found ? 0 : no_such_interface(name, err);
}

bool interface_has_link(const struct interface *interface)
{
    struct interface now = *interface;
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return false;
    bool found = query_link(fd, &now);

    close(fd);
    return found && now.index == interface->index && now.up && now.carrier;
}

static int bind_udp(int fd, const struct interface *interface, const struct ip_address *address,
                    uint16_t port)
{
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(port)};
    struct sockaddr_in6 v6 = {
        .sin6_family = AF_INET6, .sin6_port = htons(port), .sin6_scope_id = interface->index};
    /* Only an address of no version holds the port for both. */
    int v6_only = address->version == 6;

    if (address->version == 4) {
        memcpy(&v4.sin_addr, address->bytes, sizeof v4.sin_addr);
        return bind(fd, (struct sockaddr *)&v4, sizeof v4);
    }
    memcpy(&v6.sin6_addr, address->bytes, sizeof v6.sin6_addr);
    setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &v6_only, sizeof v6_only);
    return bind(fd, (struct sockaddr *)&v6, sizeof v6);
}

static int hold_udp(const struct interface *interface, const struct ip_address *address,
                    uint16_t port, bool only_arriving)
{
    static const struct ip_address any_v4 = {.version = 4};
    struct sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
    struct sock_fprog drop_all = {.len = 1, .filter = &drop};
    int fd = socket(address->version == 4 ? AF_INET : AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    int yes = 1;

    if (fd < 0 && address->version == 0) {
        address = &any_v4;
        fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    }
    if (fd < 0)
        return -1;
    setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &drop_all, sizeof drop_all);
    /* A new IPv6 address cannot otherwise be bound until duplicate detection has ended. */
    setsockopt(fd, IPPROTO_IP, IP_FREEBIND, &yes, sizeof yes);
    if (only_arriving)
        setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, interface->name,
                   (socklen_t)strlen(interface->name));
    if (bind_udp(fd, interface, address, port) == 0)
        return fd;
    int reason = errno;

    close(fd);
    errno = reason;
    return -1;
}

int interface_hold_udp_port(const struct interface *interface, const struct ip_address *address,
                            uint16_t port)
{
    return hold_udp(interface, address, port, false);
}

int interface_hold_arriving_udp(const struct interface *interface, const struct ip_address *address,
                                uint16_t port)
{
    return hold_udp(interface, address, port, true);
}

/* The kernel's routes, neighbours and counters, over rtnetlink. */
#include <errno.h>
#include <linux/rtnetlink.h>
#include <netinet/in.h>
#include <stddef.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "port/kernel/interface.h"

#define ECN_BITS 3U
#define NOTICES_PER_CALL 256

union message {
    struct nlmsghdr header;
    uint8_t bytes[4096];
};

static void *start_request(union message *message, uint16_t type, size_t body_size)
{
    memset(message, 0, sizeof *message);
    message->header.nlmsg_len = NLMSG_SPACE(body_size);
    message->header.nlmsg_type = type;
    message->header.nlmsg_flags = NLM_F_REQUEST;
    return message->bytes + NLMSG_SPACE(0);
}

static void add_attribute(union message *message, uint16_t type, const void *data, size_t size)
{
    struct rtattr attribute = {.rta_len = RTA_LENGTH(size), .rta_type = type};
    uint8_t *end = message->bytes + message->header.nlmsg_len;

    memcpy(end, &attribute, sizeof attribute);
    memcpy(end + RTA_LENGTH(0), data, size);
    message->header.nlmsg_len += RTA_SPACE(size);
}

/* Replaces the request with the answer. The kernel has queued that by the time send() returns. */
static bool exchange(union message *message, uint16_t answer_type)
{
    int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
    ssize_t size = -1;

    if (fd < 0)
        return false;
    if (send(fd, message, message->header.nlmsg_len, 0) > 0)
        size = recv(fd, message, sizeof *message, MSG_DONTWAIT);
    close(fd);
    return size >= (ssize_t)sizeof message->header && message->header.nlmsg_len <= size &&
           message->header.nlmsg_type == answer_type;
}

/* The data of an attribute of exactly this size, or NULL. */
static const uint8_t *find_attribute(const union message *message, size_t body_size, uint16_t type,
                                     size_t size)
{
    struct rtattr attribute;

    for (size_t at = NLMSG_SPACE(body_size); at + RTA_LENGTH(size) <= message->header.nlmsg_len;
         at += RTA_ALIGN(attribute.rta_len)) {
        memcpy(&attribute, message->bytes + at, sizeof attribute);
        if (attribute.rta_len < sizeof attribute)
            break;
        if (attribute.rta_type == type && attribute.rta_len == RTA_LENGTH(size))
            return message->bytes + at + RTA_LENGTH(0);
    }
    return NULL;
}

static struct ip_address route_address(const union message *message, uint16_t type,
                                       const struct ip_address *like)
{
    const uint8_t *bytes =
        find_attribute(message, sizeof(struct rtmsg), type, ip_address_size(like));

    return bytes ? ip_address_from(like->version, bytes) : (struct ip_address){0};
}

/* interface is an index, or 0 for any. */
static bool ask_route(union message *message, int interface, const struct route_query *query,
                      unsigned flags)
{
    struct rtmsg *route = start_request(message, RTM_GETROUTE, sizeof *route);
    unsigned size = ip_address_size(&query->dst);
    uint16_t src_port = htons(query->src_port), dst_port = htons(query->dst_port);

    route->rtm_family = query->dst.version == 6 ? AF_INET6 : AF_INET;
    route->rtm_dst_len = size * 8;
    route->rtm_tos = query->tos & ~ECN_BITS;
    route->rtm_flags = flags;
    add_attribute(message, RTA_DST, query->dst.bytes, size);
    if (query->src.version) {
        route->rtm_src_len = size * 8;
        add_attribute(message, RTA_SRC, query->src.bytes, size);
    }
    if (interface)
        add_attribute(message, RTA_OIF, &interface, sizeof interface);
    if (query->protocol)
        add_attribute(message, RTA_IP_PROTO, &query->protocol, sizeof query->protocol);
    if (query->protocol == IPPROTO_UDP) {
        add_attribute(message, RTA_SPORT, &src_port, sizeof src_port);
        add_attribute(message, RTA_DPORT, &dst_port, sizeof dst_port);
    }
    return exchange(message, RTM_NEWROUTE);
}

static bool find_route(int interface, const struct route_query *query, struct route *route)
{
    union message message;
    struct rtmsg answer;

    /* Given an interface, IPv4 takes a destination without a route to be on the link. Asking for
     * the matching entry first tells the two apart. */
    if ((interface && !ask_route(&message, interface, query, RTM_F_FIB_MATCH)) ||
        !ask_route(&message, interface, query, 0))
        return false;

    const uint8_t *index = find_attribute(&message, sizeof answer, RTA_OIF, sizeof(int));
    /* An IPv4 route by way of an IPv6 router (RFC 8950): a family, then the address. */
    const uint8_t *via = find_attribute(&message, sizeof answer, RTA_VIA, 2 + 16);

    memcpy(&answer, message.bytes + NLMSG_SPACE(0), sizeof answer);
    *route = (struct route){
        .is_local = answer.rtm_type == RTN_LOCAL,
        .src = route_address(&message, RTA_PREFSRC, &query->dst),
        .gateway =
            via ? ip_address_from(6, via + 2) : route_address(&message, RTA_GATEWAY, &query->dst),
    };
    if (index)
        memcpy(&route->interface, index, sizeof route->interface);
    return true;
}

static bool is_local(int interface, const struct ip_address *address)
{
    struct route route;

    return find_route(interface, &(struct route_query){.dst = *address}, &route) && route.is_local;
}

/* IPv4 has no route at all from an address that is not the host's, so such a source is left out. */
static struct route_query askable(int interface, const struct route_query *query)
{
    struct route_query asked = *query;

    if (asked.src.version == 4 && !is_local(0, &asked.src) &&
        !(interface && is_local(interface, &asked.src)))
        asked.src = (struct ip_address){0};
    return asked;
}

bool route_find(const struct route_query *query, struct route *route)
{
    struct route_query asked = askable(0, query);

    return find_route(0, &asked, route);
}

bool interface_route(const struct interface *interface, const struct route_query *query,
                     struct route *route)
{
    struct route_query asked = askable(interface->index, query);

    return (find_route(0, &asked, route) && route->interface == interface->index) ||
           find_route(interface->index, &asked, route);
}

bool interface_reaches_host(const struct interface *interface, const struct ip_address *address)
{
    /* A new IPv6 address has no route until duplicate detection has ended. */
    return interface_has_address(interface, address) ||
           (!ip_address_is_link_local(address) && !ip_address_is_loopback(address) &&
            is_local(0, address));
}

enum kernel_neighbour interface_neighbour(const struct interface *interface,
                                          const struct ip_address *address, struct mac_address *mac)
{
    union message message;
    struct ndmsg *neighbour = start_request(&message, RTM_GETNEIGH, sizeof *neighbour);

    neighbour->ndm_family = address->version == 6 ? AF_INET6 : AF_INET;
    neighbour->ndm_ifindex = interface->index;
    add_attribute(&message, NDA_DST, address->bytes, ip_address_size(address));
    if (!exchange(&message, RTM_NEWNEIGH))
        return NEIGHBOUR_UNKNOWN;

    const uint8_t *bytes =
        find_attribute(&message, sizeof *neighbour, NDA_LLADDR, sizeof mac->bytes);
    if (!bytes)
        return NEIGHBOUR_UNKNOWN;
    memcpy(mac->bytes, bytes, sizeof mac->bytes);
    return neighbour->ndm_state & NUD_PERMANENT   ? NEIGHBOUR_PERMANENT
           : neighbour->ndm_state & NUD_REACHABLE ? NEIGHBOUR_REACHABLE
                                                  : NEIGHBOUR_UNCONFIRMED;
}

int route_monitor_open(void)
{
    static const int groups[] = {RTNLGRP_LINK,       RTNLGRP_NEIGH,       RTNLGRP_NEXTHOP,
                                 RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_RULE,
                                 RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV6_RULE};
    struct sockaddr_nl local = {.nl_family = AF_NETLINK};
    int monitor = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_ROUTE);

    if (monitor >= 0 && bind(monitor, (struct sockaddr *)&local, sizeof local) != 0) {
        close(monitor);
        return -1;
    }
    for (size_t i = 0; monitor >= 0 && i < sizeof groups / sizeof *groups; i++)
        setsockopt(monitor, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, &groups[i], sizeof groups[i]);
    return monitor;
}

bool route_monitor_heard(int monitor)
{
    unsigned heard = 0;
    char first;

    /* ENOBUFS: there were more changes than the socket could hold. */
    while (heard < NOTICES_PER_CALL && (recv(monitor, &first, 1, 0) >= 0 || errno == ENOBUFS))
        heard++;
    return heard > 0;
}

bool interface_drops(const struct interface *interface, struct interface_drops *drops)
{
    union message message;
    struct if_stats_msg *request = start_request(&message, RTM_GETSTATS, sizeof *request);
    struct rtnl_link_stats64 stats;
    /* The structure grows with the kernel. These fields were in it from the start. */
    size_t size = offsetof(struct rtnl_link_stats64, tx_aborted_errors);
    size_t start = NLMSG_SPACE(sizeof *request) + RTA_LENGTH(0);

    request->ifindex = interface->index;
    request->filter_mask = IFLA_STATS_FILTER_BIT(IFLA_STATS_LINK_64);
    if (!exchange(&message, RTM_NEWSTATS) || message.header.nlmsg_len < start + size)
        return false;
    memcpy(&stats, message.bytes + start, size);
    /* Not rx_dropped, which also counts frames that only a packet socket wanted. */
    drops->no_room = stats.rx_missed_errors + stats.rx_fifo_errors;
    drops->damaged = stats.rx_crc_errors + stats.rx_length_errors;
    return true;
}

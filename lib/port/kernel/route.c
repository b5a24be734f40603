/* The kernel's routes, neighbours and counters, over rtnetlink. */
#include <linux/rtnetlink.h>
#include <stddef.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "port/kernel/interface.h"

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

static bool ask_route(union message *message, const struct interface *interface,
                      const struct ip_address *dst, unsigned flags)
{
    struct rtmsg *route = start_request(message, RTM_GETROUTE, sizeof *route);

    route->rtm_family = dst->version == 6 ? AF_INET6 : AF_INET;
    route->rtm_dst_len = ip_address_size(dst) * 8;
    route->rtm_flags = flags;
    add_attribute(message, RTA_DST, dst->bytes, ip_address_size(dst));
    add_attribute(message, RTA_OIF, &interface->index, sizeof interface->index);
    return exchange(message, RTM_NEWROUTE);
}

bool interface_route(const struct interface *interface, const struct ip_address *dst,
                     struct ip_address *src, struct ip_address *gateway)
{
    union message message;

    /* Given an interface, IPv4 takes a destination without a route to be on the link. Asking for
     * the matching entry first tells the two apart. */
    if (!ask_route(&message, interface, dst, RTM_F_FIB_MATCH) ||
        !ask_route(&message, interface, dst, 0))
        return false;
    *src = route_address(&message, RTA_PREFSRC, dst);
    *gateway = route_address(&message, RTA_GATEWAY, dst);

    /* An IPv4 route by way of an IPv6 router (RFC 8950): a family, then the address. */
    const uint8_t *via = find_attribute(&message, sizeof(struct rtmsg), RTA_VIA, 2 + 16);

    if (via)
        *gateway = ip_address_from(6, via + 2);
    return true;
}

bool interface_neighbour(const struct interface *interface, const struct ip_address *address,
                         struct mac_address *mac)
{
    union message message;
    struct ndmsg *neighbour = start_request(&message, RTM_GETNEIGH, sizeof *neighbour);

    neighbour->ndm_family = address->version == 6 ? AF_INET6 : AF_INET;
    neighbour->ndm_ifindex = interface->index;
    add_attribute(&message, NDA_DST, address->bytes, ip_address_size(address));
    if (!exchange(&message, RTM_NEWNEIGH) ||
        !(neighbour->ndm_state & (NUD_PERMANENT | NUD_REACHABLE)))
        return false;
    const uint8_t *bytes =
        find_attribute(&message, sizeof *neighbour, NDA_LLADDR, sizeof mac->bytes);

    if (bytes)
        memcpy(mac->bytes, bytes, sizeof mac->bytes);
    return bytes != NULL;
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

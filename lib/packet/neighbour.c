#include "packet/neighbour.h"

#include <netinet/icmp6.h>

#define MAC_SIZE sizeof(struct mac_address)

enum { ARP_OPERATION = 6, ARP_SENDER_MAC = 8, ARP_SENDER = 14, ARP_TARGET_MAC = 18 };
enum { ARP_TARGET = 24, ARP_SIZE = 28 };
enum { ARP_REQUEST = 1, ARP_REPLY = 2 };
static const uint8_t arp_for_ipv4_over_ethernet[] = {0, 1, 8, 0, 6, 4};

enum { ND_FLAGS = 4, ND_TARGET = 8, ND_OPTIONS = 24, ND_OPTION_UNIT = 8 };
enum { ND_SOLICITED = 0x40, ND_OVERRIDE = 0x20 };

static bool parse_arp(const struct frame_view *view, struct neighbour_message *message)
{
    const uint8_t *arp = view->data + view->l3;

    if (view->length < view->l3 + ARP_SIZE ||
        memcmp(arp, arp_for_ipv4_over_ethernet, sizeof(arp_for_ipv4_over_ethernet)) != 0)
        return false;

    uint16_t operation = get16(arp + ARP_OPERATION);
    message->is_question = operation == ARP_REQUEST;
    message->target = ip_address_from(4, arp + ARP_TARGET);
    message->sender = ip_address_from(4, arp + ARP_SENDER);
    memcpy(&message->sender_mac, arp + ARP_SENDER_MAC, MAC_SIZE);
    message->is_announcement = ip_address_equal(&message->sender, &message->target) ||
                               (!message->is_question && view->data[0] & 1);
    message->overrides = true;
    return operation == ARP_REQUEST || operation == ARP_REPLY;
}

/* The checks of RFC 4861 7.1. */
static bool parse_discovery(const struct frame_view *view, struct neighbour_message *message)
{
    const uint8_t *icmp = view->data + view->l4;

    if (view->version != 6 || !frame_is_icmp(view) || view->l4_length < ND_OPTIONS ||
        (icmp[0] != ND_NEIGHBOR_SOLICIT && icmp[0] != ND_NEIGHBOR_ADVERT) || icmp[1] != 0 ||
        view->ttl != UINT8_MAX || !frame_l4_checksum_ok(view))
        return false;

    message->is_question = icmp[0] == ND_NEIGHBOR_SOLICIT;
    message->is_announcement = !message->is_question && !(icmp[ND_FLAGS] & ND_SOLICITED);
    message->overrides = message->is_question || icmp[ND_FLAGS] & ND_OVERRIDE;
    message->target = ip_address_from(6, icmp + ND_TARGET);
    message->sender = message->is_question ? frame_src(view) : message->target;
    memcpy(&message->sender_mac, view->data + ETHER_SRC, MAC_SIZE);

    uint8_t wanted = message->is_question ? ND_OPT_SOURCE_LINKADDR : ND_OPT_TARGET_LINKADDR;
    for (unsigned at = ND_OPTIONS; at + ND_OPTION_UNIT <= view->l4_length;
         at += icmp[at + 1] * ND_OPTION_UNIT) {
        if (icmp[at + 1] == 0)
            return false;
        if (icmp[at] == wanted)
            memcpy(&message->sender_mac, icmp + at + 2, MAC_SIZE);
    }
    return true;
}

bool neighbour_parse(enum frame_kind kind, const struct frame_view *view,
                     struct neighbour_message *message)
{
    if ((kind != FRAME_ARP && kind != FRAME_IP) ||
        view->tags_end > ETHER_TYPE + FRAME_MAX_VLANS * TAG_SIZE)
        return false;
    if (!(kind == FRAME_ARP ? parse_arp(view, message) : parse_discovery(view, message)))
        return false;
    return !(message->sender_mac.bytes[0] & 1);
}

static uint16_t write_arp(uint8_t *data, const struct frame_route *route, uint16_t operation)
{
    memset(data, 0, MIN_FRAME_LENGTH);

    uint8_t *arp = data + frame_write_ethernet(data, route, TYPE_ARP);
    memcpy(arp, arp_for_ipv4_over_ethernet, sizeof(arp_for_ipv4_over_ethernet));
    put16(arp + ARP_OPERATION, operation);
    memcpy(arp + ARP_SENDER_MAC, &route->src_mac, MAC_SIZE);
    memcpy(arp + ARP_SENDER, route->src.bytes, 4);
    if (operation == ARP_REPLY)
        memcpy(arp + ARP_TARGET_MAC, &route->dst_mac, MAC_SIZE);
    memcpy(arp + ARP_TARGET, route->dst.bytes, 4);
    return MIN_FRAME_LENGTH;
}

static uint16_t write_discovery(uint8_t *data, const struct frame_route *route, uint8_t type,
                                uint8_t flags, const struct ip_address *target)
{
    struct frame_view view =
        frame_write_headers(data, route, IPPROTO_ICMPV6, ND_OPTIONS + ND_OPTION_UNIT);
    uint8_t *icmp = memset(data + view.l4, 0, view.l4_length);

    icmp[0] = type;
    icmp[ND_FLAGS] = flags;
    memcpy(icmp + ND_TARGET, target->bytes, sizeof(target->bytes));
    icmp[ND_OPTIONS] =
        type == ND_NEIGHBOR_SOLICIT ? ND_OPT_SOURCE_LINKADDR : ND_OPT_TARGET_LINKADDR;
    icmp[ND_OPTIONS + 1] = 1;
    memcpy(icmp + ND_OPTIONS + 2, &route->src_mac, MAC_SIZE);
    frame_set_l4_checksum(&view);
    return view.length;
}

/* RFC 2464 7 */
static void address_to_group(struct frame_route *route, struct ip_address group)
{
    route->dst = group;
    route->dst_mac = (struct mac_address){{0x33, 0x33}};
    memcpy(route->dst_mac.bytes + 2, group.bytes + 12, 4);
}

uint16_t neighbour_write_question(uint8_t *data, const struct frame_route *route,
                                  const struct ip_address *target)
{
    struct frame_route link = *route;

    link.label_count = 0;
    link.tos = 0;
    link.ttl = UINT8_MAX;
    if (target->version == 4) {
        link.dst = *target;
        memset(&link.dst_mac, 0xff, MAC_SIZE);
        return write_arp(data, &link, ARP_REQUEST);
    }

    struct ip_address solicited_node = {{0xff, 2, [11] = 1, 0xff}, 6};
    memcpy(solicited_node.bytes + 13, target->bytes + 13, 3);
    address_to_group(&link, solicited_node);
    return write_discovery(data, &link, ND_NEIGHBOR_SOLICIT, 0, target);
}

uint16_t neighbour_write_answer(uint8_t *data, const struct frame_view *view,
                                const struct neighbour_message *question,
                                const struct mac_address *mac)
{
    struct frame_route route = {
        .dst_mac = question->sender_mac,
        .src_mac = *mac,
        .vlan_count = (view->tags_end - ETHER_TYPE) / TAG_SIZE,
        .src = question->target,
        .dst = question->sender,
        .ttl = UINT8_MAX,
    };
    uint16_t length;

    if (question->target.version == 4) {
        length = write_arp(data, &route, ARP_REPLY);
    } else {
        /* RFC 4861 7.2.4: a node that has no address yet is answered through all nodes. */
        bool solicited = ip_address_is_unicast(&question->sender);

        if (!solicited)
            address_to_group(&route, (struct ip_address){{0xff, 2, [15] = 1}, 6});
        length = write_discovery(data, &route, ND_NEIGHBOR_ADVERT,
                                 ND_OVERRIDE | (solicited ? ND_SOLICITED : 0), &question->target);
    }
    memcpy(data + ETHER_TYPE, view->data + ETHER_TYPE, view->tags_end - ETHER_TYPE);
    return length;
}

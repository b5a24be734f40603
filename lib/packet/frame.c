#include "packet/frame.h"

#define IPV4_DONT_FRAGMENT 0x4000
#define IPV4_FRAGMENT_BITS 0x3fff
#define IPV6_FRAGMENT_SIZE 8
#define LABEL_BOTTOM 0x100

static bool is_tag(uint16_t type)
{
    return type == TYPE_VLAN || type == TYPE_QINQ || type == TYPE_QINQ_OLD;
}

/* False if the packet claims more than the frame holds. */
static bool place_l4(struct frame_view *view, unsigned header, unsigned total)
{
    unsigned room = view->length - view->l3;
    unsigned end = total < room ? total : room;

    view->l4 = (uint16_t)(view->l3 + (header < end ? header : end));
    view->l4_length = (uint16_t)(view->l3 + end - view->l4);
    return header <= total && total <= room;
}

static enum frame_kind parse_ipv4(struct frame_view *view)
{
    const uint8_t *ip = view->data + view->l3;

    if (view->length < view->l3 + IPV4_SIZE || ip[0] >> 4 != 4)
        return FRAME_OTHER;
    view->version = 4;
    view->tos = ip[1];
    view->ttl = ip[8];
    view->protocol = ip[9];

    unsigned header = (ip[0] & 0xfU) * 4;
    if (!place_l4(view, header, get16(ip + 2)) || header != IPV4_SIZE ||
        sum_fold(sum_bytes(0, ip, IPV4_SIZE)) != 0xffff)
        return FRAME_DAMAGED;
    return get16(ip + 6) & IPV4_FRAGMENT_BITS ? FRAME_FRAGMENT : FRAME_IP;
}

static enum frame_kind parse_ipv6(struct frame_view *view)
{
    const uint8_t *ip = view->data + view->l3;

    if (view->length < view->l3 + IPV6_SIZE || ip[0] >> 4 != 6)
        return FRAME_OTHER;
    view->version = 6;
    view->tos = (uint8_t)(get16(ip) >> 4);
    view->protocol = ip[6];
    view->ttl = ip[7];

    bool fragment = view->protocol == IPPROTO_FRAGMENT;
    if (!place_l4(view, IPV6_SIZE + (fragment ? IPV6_FRAGMENT_SIZE : 0), IPV6_SIZE + get16(ip + 4)))
        return FRAME_DAMAGED;
    if (!fragment)
        return FRAME_IP;
    view->protocol = ip[IPV6_SIZE];
    return FRAME_FRAGMENT;
}

/* MPLS does not name what it carries, so the IP version field has to. */
static enum frame_kind parse_labelled(struct frame_view *view)
{
    uint32_t entry;

    do {
        if (view->length <= view->l3 + TAG_SIZE)
            return FRAME_OTHER;
        entry = get32(view->data + view->l3);
        view->l3 += TAG_SIZE;
    } while (!(entry & LABEL_BOTTOM));
    return view->data[view->l3] >> 4 == 4 ? parse_ipv4(view) : parse_ipv6(view);
}

enum frame_kind frame_parse(uint8_t *data, uint16_t length, struct frame_view *view)
{
    unsigned at = ETHER_TYPE;

    while (at + 2 <= length && is_tag(get16(data + at)))
        at += TAG_SIZE;
    if (at + 2 > length)
        return FRAME_OTHER;
    *view = (struct frame_view){
        .data = data, .length = length, .tags_end = (uint16_t)at, .l3 = (uint16_t)(at + 2)};
    switch (get16(data + at)) {
    case TYPE_IPV4:
        return parse_ipv4(view);
    case TYPE_IPV6:
        return parse_ipv6(view);
    case TYPE_MPLS:
        return parse_labelled(view);
    case TYPE_ARP:
        return FRAME_ARP;
    default:
        return FRAME_OTHER;
    }
}

struct ip_address frame_src(const struct frame_view *view)
{
    return ip_address_from(view->version, frame_addresses(view));
}

struct ip_address frame_dst(const struct frame_view *view)
{
    return ip_address_from(view->version, frame_addresses(view) + frame_address_size(view));
}

uint64_t frame_pseudo_sum(const struct frame_view *view)
{
    if (view->protocol == IPPROTO_ICMP)
        return 0;
    return sum_bytes((uint64_t)htobe16(view->protocol) + htobe16(view->l4_length),
                     frame_addresses(view), (size_t)2 * frame_address_size(view));
}

bool frame_l4_is_whole(const struct frame_view *view)
{
    if (view->protocol != IPPROTO_UDP)
        return view->l4_length >= ICMP_SIZE;
    return view->l4_length >= UDP_SIZE && get16(view->data + view->l4 + 4) == view->l4_length;
}

bool frame_l4_checksum_ok(const struct frame_view *view)
{
    const uint8_t *l4 = view->data + view->l4;

    if (view->protocol == IPPROTO_UDP && raw16(l4 + UDP_CHECKSUM) == 0)
        return view->version == 4;
    return sum_fold(sum_bytes(frame_pseudo_sum(view), l4, view->l4_length)) == 0xffff;
}

void frame_set_l4_checksum(const struct frame_view *view)
{
    uint8_t *l4 = view->data + view->l4;
    bool udp = view->protocol == IPPROTO_UDP;
    uint8_t *field = l4 + (udp ? UDP_CHECKSUM : ICMP_CHECKSUM);

    put_raw16(field, 0);
    uint64_t sum = sum_bytes(frame_pseudo_sum(view), l4, view->l4_length);
    put_raw16(field, udp ? sum_to_checksum(sum) : (uint16_t)~sum_fold(sum));
}

PER_PACKET void swap_halves(uint8_t *pair, size_t size)
{
    uint8_t first[16];

    memcpy(first, pair, size);
    memcpy(pair, pair + size, size);
    memcpy(pair + size, first, size);
}

void frame_swap_addresses(const struct frame_view *view)
{
    swap_halves(view->data, sizeof(struct mac_address));
    if (view->version == 4)
        swap_halves(frame_addresses(view), 4);
    else
        swap_halves(frame_addresses(view), 16);
}

void frame_update_ip(struct frame_view *view)
{
    uint8_t *ip = view->data + view->l3;

    if (view->version == 4) {
        /* A datagram that may not be fragmented needs no identification (RFC 6864 4.1). */
        put16(ip, 0x4500 | view->tos);
        put16(ip + 2, IPV4_SIZE + view->l4_length);
        put32(ip + 4, IPV4_DONT_FRAGMENT);
        put32(ip + 8, (uint32_t)view->ttl << 24 | (uint32_t)view->protocol << 16);
        put_raw16(ip + 10, (uint16_t)~sum_fold(sum_bytes(0, ip, IPV4_SIZE)));
    } else {
        put32(ip, 6U << 28 | (uint32_t)view->tos << 20);
        put16(ip + 4, view->l4_length);
        ip[6] = view->protocol;
        ip[7] = view->ttl;
    }
    view->length = view->l4 + view->l4_length;
    if (view->length < MIN_FRAME_LENGTH) {
        memset(view->data + view->length, 0, MIN_FRAME_LENGTH - view->length);
        view->length = MIN_FRAME_LENGTH;
    }
}

uint16_t frame_write_ethernet(uint8_t *data, const struct frame_route *route, uint16_t type)
{
    uint16_t at = ETHER_TYPE;

    memcpy(data, &route->dst_mac, sizeof(route->dst_mac));
    memcpy(data + ETHER_SRC, &route->src_mac, sizeof(route->src_mac));
    for (unsigned i = 0; i < route->vlan_count; i++, at += TAG_SIZE) {
        put16(data + at, i + 1 < route->vlan_count ? route->outer_tpid : TYPE_VLAN);
        put16(data + at + 2, (uint16_t)(route->pcp << 13 | route->vlans[i]));
    }
    put16(data + at, type);
    return at + 2;
}

struct frame_view frame_write_headers(uint8_t *data, const struct frame_route *route,
                                      uint8_t protocol, uint16_t l4_length)
{
    struct frame_view view = {
        .data = data,
        .l4_length = l4_length,
        .version = route->dst.version,
        .protocol = protocol,
        .tos = route->tos,
        .ttl = route->ttl,
    };
    uint16_t ip_type = view.version == 4 ? TYPE_IPV4 : TYPE_IPV6;

    view.l3 = frame_write_ethernet(data, route, route->label_count ? TYPE_MPLS : ip_type);
    view.tags_end = view.l3 - 2;
    for (unsigned i = 0; i < route->label_count; i++, view.l3 += TAG_SIZE) {
        /* The traffic class is the IP precedence, as an ingress router sets it by default. */
        put32(data + view.l3, route->labels[i] << 12 | (uint32_t)(route->tos >> 5) << 9 |
                                  (i + 1 == route->label_count ? LABEL_BOTTOM : 0) | route->ttl);
    }
    view.l4 = view.l3 + (view.version == 4 ? IPV4_SIZE : IPV6_SIZE);

    unsigned size = frame_address_size(&view);
    memcpy(frame_addresses(&view), route->src.bytes, size);
    memcpy(frame_addresses(&view) + size, route->dst.bytes, size);
    frame_update_ip(&view);
    return view;
}

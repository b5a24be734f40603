#include "passive/capture/tunnel.h"

#include <netinet/in.h>

#include "packet/ipv6.h"

#define MOST_NESTED 4

enum {
    PORT_GTPU = 2152,
    PORT_GRE = 4754, /* RFC 8086 */
    PORT_VXLAN = 4789,
    PORT_VXLAN_GPE = 4790,
    PORT_GENEVE = 6081,
    PORT_VXLAN_LINUX = 8472,
};

enum {
    TYPE_ERSPAN_III = 0x22eb,
    TYPE_ETHERNET = 0x6558,
    TYPE_ERSPAN = 0x88be,
};

enum { GRE_CHECKSUM = 0x8000, GRE_KEY = 0x2000, GRE_SEQUENCE = 0x1000, GRE_OTHER_FORMS = 0x4007 };

/* All zeros is no tunnel. */
struct tunnel_header {
    enum tunnel_kind kind;
    uint32_t size; /* may lie past the capture */
    uint16_t link_type;
    uint32_t id; /* its key, session, VNI or TEID */
};

static const struct tunnel_header none = {.kind = TUNNEL_NONE};

static struct tunnel_header carrying(uint16_t type, struct tunnel_header header)
{
    header.link_type = type == TYPE_ETHERNET ? LINK_ETHERNET : LINK_RAW;
    return type == TYPE_ETHERNET || type == TYPE_IPV4 || type == TYPE_IPV6 ? header : none;
}

/* draft-foschiano-erspan 4. Type I has no header, and is known by GRE's lacking a sequence number.
 * Type III may have a subheader, and may carry an IP packet in place of a frame. */
static struct tunnel_header read_erspan(const uint8_t *gre, uint32_t captured, uint32_t at)
{
    bool third = get16(gre + 2) == TYPE_ERSPAN_III;
    uint32_t size = third ? 12 : get16(gre) & GRE_SEQUENCE ? 8 : 0;
    struct tunnel_header header = {TUNNEL_ERSPAN, at + size, LINK_ETHERNET, 0};
    const uint8_t *erspan = gre + at;

    if (size == 0 || header.size > captured)
        return header;
    header.id = get16(erspan + 2) & 0x3ff;
    if (third) {
        header.size += erspan[11] & 1 ? 8 : 0;
        header.link_type = (erspan[10] >> 2 & 0x1f) == 2 ? LINK_RAW : LINK_ETHERNET;
    }
    return header;
}

/* RFC 2784 and 2890. */
static struct tunnel_header read_gre(const uint8_t *gre, uint32_t captured)
{
    if (captured < 4 || get16(gre) & GRE_OTHER_FORMS)
        return none;

    uint16_t flags = get16(gre), type = get16(gre + 2);
    uint32_t key_at = flags & GRE_CHECKSUM ? 8 : 4;
    uint32_t size = key_at + (flags & GRE_KEY ? 4 : 0) + (flags & GRE_SEQUENCE ? 4 : 0);
    uint32_t key = flags & GRE_KEY && size <= captured ? get32(gre + key_at) : 0;

    if (type == TYPE_ERSPAN || type == TYPE_ERSPAN_III)
        return read_erspan(gre, captured, size);
    return carrying(type, (struct tunnel_header){TUNNEL_GRE, size, .id = key});
}

/* RFC 7348 5. With the flag P of its generic extension, the fourth byte says what follows. */
static struct tunnel_header read_vxlan(const uint8_t *vxlan, bool generic)
{
    static const uint16_t types[] = {0, TYPE_IPV4, TYPE_IPV6, TYPE_ETHERNET};
    uint16_t type = !generic || !(*vxlan & 0x04) ? TYPE_ETHERNET
                    : vxlan[3] < 4               ? types[vxlan[3]]
                                                 : 0;

    if (!(*vxlan & 0x08))
        return none;
    return carrying(type, (struct tunnel_header){TUNNEL_VXLAN, 8, .id = get32(vxlan + 4) >> 8});
}

/* RFC 8926 3.4. */
static struct tunnel_header read_geneve(const uint8_t *geneve)
{
    if (*geneve >> 6 != 0)
        return none;
    return carrying(get16(geneve + 2),
                    (struct tunnel_header){TUNNEL_GENEVE, 8 + 4U * (*geneve & 0x3f),
                                           .id = get32(geneve + 4) >> 8});
}

/* 3GPP TS 29.281 5. Only message 255 carries a user's packet. Each extension header gives its
 * length in four bytes, and ends in the type of the next. */
static struct tunnel_header read_gtpu(const uint8_t *gtp, uint32_t captured)
{
    struct tunnel_header header = {TUNNEL_GTPU, *gtp & 0x07 ? 12 : 8, LINK_RAW, get32(gtp + 4)};

    if (*gtp >> 4 != 3 || gtp[1] != 255)
        return none;
    while (*gtp & 0x04 && header.size < captured && gtp[header.size - 1] != 0) {
        if (gtp[header.size] == 0)
            return none;
        header.size += 4U * gtp[header.size];
    }
    return header;
}

static struct tunnel_header read_udp(const uint8_t *udp, uint32_t captured)
{
    const uint8_t *at = udp + UDP_SIZE;
    struct tunnel_header header = none;

    if (captured < UDP_SIZE + 8)
        return none;

    uint16_t port = get16(udp + 2);

    if (port == PORT_VXLAN || port == PORT_VXLAN_LINUX || port == PORT_VXLAN_GPE)
        header = read_vxlan(at, port == PORT_VXLAN_GPE);
    else if (port == PORT_GENEVE)
        header = read_geneve(at);
    else if (port == PORT_GRE)
        header = read_gre(at, captured - UDP_SIZE);
    else if (port == PORT_GTPU || get16(udp) == PORT_GTPU)
        header = read_gtpu(at, captured - UDP_SIZE);
    header.size += UDP_SIZE;
    return header;
}

bool ip_payload_of(const struct link_frame *frame, uint32_t offset, struct ip_payload *payload)
{
    const uint8_t *ip = frame->bytes + offset;
    uint32_t captured = frame->captured - offset, size, length;

    if (captured < (*ip >> 4 == 4 ? IPV4_SIZE : IPV6_SIZE))
        return false;
    if (*ip >> 4 == 4) {
        size = (*ip & 15U) * 4;
        length = get16(ip + 2);
        payload->protocol = ip[9];
        payload->later_fragment = get16(ip + 6) & 0x1fff;
    } else {
        struct ipv6_walk walk = ipv6_walk(ip, captured);

        size = walk.cut ? UINT32_MAX : walk.end;
        length = get16(ip + 4) ? IPV6_SIZE + get16(ip + 4) : 0;
        payload->protocol = walk.protocol;
        payload->later_fragment = walk.fragment_offset > 0;
    }
    /* Segmentation offload may leave the length zero. */
    if (length == 0)
        length = (frame->length > frame->captured ? frame->length : frame->captured) - offset;
    if (size < IPV4_SIZE || size > captured || size > length)
        return false;
    payload->bytes = ip + size;
    payload->captured = (captured < length ? captured : length) - size;
    payload->length = length - size;
    return true;
}

static bool is_plain_tcp(const struct link_frame *frame, uint32_t offset)
{
    const uint8_t *ip = frame->bytes + offset;

    return frame->captured - offset >= IPV4_SIZE && ip[*ip >> 4 == 4 ? 9 : 6] == IPPROTO_TCP;
}

/* Tells tunnels apart by their ends and their ID, and by nothing that changes between packets. */
static uint32_t interface_of(const struct inner_packet *outer, uint32_t id)
{
    const uint8_t *ip = outer->frame.bytes + outer->offset;
    uint32_t interface = outer->frame.interface * 31 + id + 1;

    for (unsigned at = *ip >> 4 == 4 ? 12 : 8; at < (*ip >> 4 == 4 ? IPV4_SIZE : IPV6_SIZE);
         at += 4)
        interface = interface * 0x9e3779b1 + get32(ip + at);
    return interface;
}

enum link_content tunnel_find_ip(const struct link_frame *frame, struct inner_packet *inner)
{
    *inner = (struct inner_packet){.frame = *frame};
    for (unsigned depth = 0;; depth++) {
        enum link_content content = link_find_ip(&inner->frame, &inner->offset);
        struct ip_payload payload;

        if (content != LINK_HOLDS_IP || is_plain_tcp(&inner->frame, inner->offset) ||
            depth == MOST_NESTED || !ip_payload_of(&inner->frame, inner->offset, &payload) ||
            payload.later_fragment)
            return content;

        struct tunnel_header header =
            payload.protocol == IPPROTO_GRE   ? read_gre(payload.bytes, payload.captured)
            : payload.protocol == IPPROTO_UDP ? read_udp(payload.bytes, payload.captured)
                                              : none;

        if (header.kind == TUNNEL_NONE)
            return content;
        inner->tunnel = depth == 0 ? header.kind : inner->tunnel;
        if (header.size >= payload.captured)
            return payload.captured < payload.length ? LINK_CUT_SHORT : LINK_HOLDS_OTHER;
        inner->frame = (struct link_frame){frame->time,
                                           payload.bytes + header.size,
                                           payload.captured - header.size,
                                           payload.length - header.size,
                                           interface_of(inner, header.id),
                                           header.link_type};
    }
}

const char *tunnel_name(enum tunnel_kind kind)
{
    static const char *const names[TUNNEL_KINDS] = {"",      "ERSPAN", "GRE",
                                                    "VXLAN", "Geneve", "GTP-U"};

    return names[kind];
}

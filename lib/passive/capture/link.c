#include "passive/capture/link.h"

#include <pcap/pcap.h>
#include <stdio.h>
#include <string.h>

/* What comes next in the frame. */
enum link_layer {
    LAYER_ETHERNET,
    LAYER_TAG,
    LAYER_SNAP,
    LAYER_MPLS,
    LAYER_PPPOE,
    LAYER_PPP,
    LAYER_IP,
    LAYER_OTHER,
    LAYER_CUT,
    LAYER_UNSUPPORTED,
};

struct cursor {
    const uint8_t *at;
    uint32_t left;
};

static enum link_layer layer_of_ethertype(uint16_t type)
{
    switch (type) {
    case 0x0800:
    case 0x86dd:
        return LAYER_IP;
    case 0x8100:
    case 0x88a8:
    case 0x9100:
    case 0x9200:
        return LAYER_TAG;
    case 0x8847:
    case 0x8848:
        return LAYER_MPLS;
    case 0x8864:
        return LAYER_PPPOE;
    default:
        return type <= 1500 ? LAYER_SNAP : LAYER_OTHER;
    }
}

static enum link_layer skip(struct cursor *cursor, uint32_t size, enum link_layer next)
{
    if (cursor->left < size)
        return LAYER_CUT;
    cursor->at += size;
    cursor->left -= size;
    return next;
}

static enum link_layer skip_typed(struct cursor *cursor, uint32_t size, uint32_t type_offset)
{
    if (cursor->left < size)
        return LAYER_CUT;
    return skip(cursor, size, layer_of_ethertype(get16(cursor->at + type_offset)));
}

static enum link_layer skip_snap(struct cursor *cursor)
{
    static const uint8_t rfc1042[] = {0xaa, 0xaa, 0x03, 0, 0, 0};

    if (cursor->left < sizeof(rfc1042) || memcmp(cursor->at, rfc1042, sizeof(rfc1042)) != 0)
        return LAYER_OTHER;
    return skip_typed(cursor, 8, 6);
}

/* MPLS does not say what it carries. The first four bits tell IP from a pseudowire's control
 * word (RFC 4385). */
static enum link_layer skip_label(struct cursor *cursor)
{
    if (cursor->left < 5)
        return LAYER_CUT;
    if (!(cursor->at[2] & 1))
        return skip(cursor, 4, LAYER_MPLS);
    return cursor->at[4] >> 4 == 0 ? skip(cursor, 8, LAYER_ETHERNET) : skip(cursor, 4, LAYER_IP);
}

/* The address and control bytes may be left out, and the protocol be one byte (RFC 1661 6.5). */
static enum link_layer skip_ppp(struct cursor *cursor)
{
    if (cursor->left < 2)
        return LAYER_CUT;

    uint16_t first = get16(cursor->at);
    bool compressed = cursor->at[0] & 1;

    if (first == 0xff03)
        return skip(cursor, 2, LAYER_PPP);
    if (first == 0x0f00 || first == 0x8f00) /* Cisco's HDLC, which shares a link type with PPP */
        return skip_typed(cursor, 4, 2);
    switch (compressed ? cursor->at[0] : first) {
    case 0x0021:
    case 0x0057:
        return skip(cursor, compressed ? 1 : 2, LAYER_IP);
    case 0x0281:
    case 0x0283:
        return skip(cursor, 2, LAYER_MPLS);
    default:
        return LAYER_OTHER;
    }
}

/* The address family is in the capturing host's byte order, and each BSD numbers IPv6 anew. */
static enum link_layer skip_family(struct cursor *cursor)
{
    if (cursor->left < 4)
        return LAYER_CUT;

    unsigned family = cursor->at[0] | cursor->at[3];
    bool ip =
        family == 2 || family == 10 || family == 23 || family == 24 || family == 28 || family == 30;

    return skip(cursor, 4, ip ? LAYER_IP : LAYER_OTHER);
}

static enum link_layer first_layer(struct cursor *cursor, uint16_t link_type)
{
    switch (link_type) {
    case LINK_ETHERNET:
        return skip_typed(cursor, 14, 12);
    case LINK_LINUX_SLL:
        return skip_typed(cursor, 16, 14);
    case LINK_LINUX_SLL2:
        return skip_typed(cursor, 20, 0);
    case LINK_CISCO_HDLC:
        return skip_typed(cursor, 4, 2);
    case LINK_NULL:
    case LINK_LOOP:
        return skip_family(cursor);
    case LINK_PPP:
    case LINK_PPP_HDLC:
        return LAYER_PPP;
    case LINK_PPP_WITH_DIRECTION:
        return skip(cursor, 1, LAYER_PPP);
    case LINK_PPPOE:
        return LAYER_PPPOE;
    case LINK_RAW:
    case LINK_OLD_RAW:
    case LINK_OLD_OPENBSD_RAW:
    case LINK_IPV4:
    case LINK_IPV6:
        return LAYER_IP;
    default:
        return LAYER_UNSUPPORTED;
    }
}

static enum link_layer next_layer(struct cursor *cursor, enum link_layer layer)
{
    switch (layer) {
    case LAYER_ETHERNET:
        return skip_typed(cursor, 14, 12);
    case LAYER_TAG:
        return skip_typed(cursor, 4, 2);
    case LAYER_SNAP:
        return skip_snap(cursor);
    case LAYER_MPLS:
        return skip_label(cursor);
    case LAYER_PPPOE:
        return skip(cursor, 6, LAYER_PPP);
    default:
        return skip_ppp(cursor);
    }
}

enum link_content link_find_ip(const struct link_frame *frame, uint32_t *offset)
{
    struct cursor cursor = {frame->bytes, frame->captured};
    enum link_layer layer = first_layer(&cursor, frame->link_type);

    while (layer < LAYER_IP)
        layer = next_layer(&cursor, layer);
    if (layer == LAYER_UNSUPPORTED)
        return LINK_UNSUPPORTED;
    if (layer == LAYER_OTHER)
        return LINK_HOLDS_OTHER;
    if (layer == LAYER_CUT || cursor.left == 0)
        return LINK_CUT_SHORT;
    *offset = frame->captured - cursor.left;
    return cursor.at[0] >> 4 == 4 || cursor.at[0] >> 4 == 6 ? LINK_HOLDS_IP : LINK_HOLDS_OTHER;
}

struct short_text link_type_text(uint16_t link_type)
{
    const char *name = pcap_datalink_val_to_name(link_type);
    struct short_text out;

    snprintf(out.text, sizeof(out.text), "%s (%u)", name ? name : "unknown", link_type);
    return out;
}

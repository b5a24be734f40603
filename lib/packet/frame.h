/* Finds the layers of an Ethernet frame, and builds its headers. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

#include "base/address.h"
#include "packet/wire.h"

#define ETHER_SIZE 14
#define ETHER_SRC 6
#define ETHER_TYPE 12
#define FCS_SIZE 4
#define MIN_FRAME_LENGTH 60 /* without FCS */
#define LINE_OVERHEAD 20    /* preamble and gap, in bytes */
#define TAG_SIZE 4
#define IPV4_SIZE 20
#define IPV6_SIZE 40
#define UDP_SIZE 8
#define UDP_CHECKSUM 6
#define ICMP_SIZE 8
#define ICMP_CHECKSUM 2

#define TYPE_IPV4 0x0800
#define TYPE_ARP 0x0806
#define TYPE_VLAN 0x8100
#define TYPE_IPV6 0x86dd
#define TYPE_MPLS 0x8847
#define TYPE_QINQ 0x88a8
#define TYPE_QINQ_OLD 0x9100

enum frame_kind {
    FRAME_IP,       /* standard-formed (RFC 2330 15, RFC 8468 4) as far as the IP header goes */
    FRAME_FRAGMENT, /* l4 and l4_length are those of the piece */
    FRAME_DAMAGED,  /* IP with a bad checksum or length, or with options; the view is filled */
    FRAME_ARP,      /* only l3 and tags_end are filled */
    FRAME_OTHER,
};

/* Offsets count from the start of the frame. */
struct frame_view {
    uint8_t *data;
    uint16_t length;
    uint16_t tags_end; /* of the EtherType that follows the VLAN tags */
    uint16_t l3;
    uint16_t l4;
    uint16_t l4_length; /* by the IP header, so without Ethernet padding; never past the frame */
    uint8_t version;
    uint8_t protocol;
    uint8_t tos;
    uint8_t ttl;
};

/* Skips any VLAN tags and MPLS labels. */
enum frame_kind frame_parse(uint8_t *data, uint16_t length, struct frame_view *view);

/* The source address, which the destination address follows. */
static inline uint8_t *frame_addresses(const struct frame_view *view)
{
    return view->data + view->l3 + (view->version == 4 ? 12 : 8);
}

static inline unsigned frame_address_size(const struct frame_view *view)
{
    return view->version == 4 ? 4 : 16;
}

struct ip_address frame_src(const struct frame_view *view);
struct ip_address frame_dst(const struct frame_view *view);

static inline bool frame_is_icmp(const struct frame_view *view)
{
    return view->protocol == (view->version == 4 ? IPPROTO_ICMP : IPPROTO_ICMPV6);
}

/* What the transport checksum covers besides the transport's own bytes. */
uint64_t frame_pseudo_sum(const struct frame_view *view);

/* Whether the UDP or ICMP header is whole and agrees with the IP header. */
bool frame_l4_is_whole(const struct frame_view *view);

/* For a frame whose transport header is whole. IPv4 allows UDP without a checksum. */
bool frame_l4_checksum_ok(const struct frame_view *view);

void frame_set_l4_checksum(const struct frame_view *view);

/* Swaps the MAC addresses and the IP addresses, which leaves every checksum right. */
void frame_swap_addresses(const struct frame_view *view);

/* Writes the view's l4_length, tos and ttl into the IP header, pads the frame to Ethernet's
 * minimum and updates view->length. */
void frame_update_ip(struct frame_view *view);

#define FRAME_MAX_VLANS 2
#define FRAME_MAX_LABELS 4

/* Everything below the transport layer. */
struct frame_route {
    struct mac_address dst_mac;
    struct mac_address src_mac;
    uint16_t vlans[FRAME_MAX_VLANS];
    unsigned vlan_count;
    uint16_t outer_tpid; /* of the first of two tags */
    uint8_t pcp;
    uint32_t labels[FRAME_MAX_LABELS];
    unsigned label_count;
    struct ip_address src;
    struct ip_address dst;
    uint8_t tos;
    uint8_t ttl;
};

/* Writes the addresses, the VLAN tags and an EtherType, and returns their length. */
uint16_t frame_write_ethernet(uint8_t *data, const struct frame_route *route, uint16_t type);

/* Writes the headers of a frame with l4_length bytes of transport header and payload. */
struct frame_view frame_write_headers(uint8_t *data, const struct frame_route *route,
                                      uint8_t protocol, uint16_t l4_length);

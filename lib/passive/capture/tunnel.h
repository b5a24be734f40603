/* Finds the innermost IP packet of a frame that a remote mirror or a tunnel has wrapped. */
#pragma once

#include "passive/capture/link.h"

enum tunnel_kind {
    TUNNEL_NONE,
    TUNNEL_ERSPAN,
    TUNNEL_GRE,
    TUNNEL_VXLAN,
    TUNNEL_GENEVE,
    TUNNEL_GTPU,
    TUNNEL_KINDS,
};

struct inner_packet {
    /* What the innermost tunnel carried, as if it had been captured bare; else the frame itself.
     * Each tunnel counts as an interface of its own. */
    struct link_frame frame;
    uint32_t offset;         /* as from link_find_ip() */
    enum tunnel_kind tunnel; /* the outermost */
};

/* link_find_ip(), through any tunnels. */
enum link_content tunnel_find_ip(const struct link_frame *frame, struct inner_packet *inner);

const char *tunnel_name(enum tunnel_kind kind);

/* What follows an IP header and its extensions. */
struct ip_payload {
    const uint8_t *bytes;
    uint32_t captured;
    uint32_t length;
    uint8_t protocol;
    bool later_fragment; /* no header starts at `bytes` */
};

/* False if the IP header is cut short or impossible. */
bool ip_payload_of(const struct link_frame *frame, uint32_t offset, struct ip_payload *payload);

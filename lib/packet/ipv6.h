/* Walks the extension headers of an IPv6 packet (RFC 8200 4), which a capture may have cut. */
#pragma once

#include "packet/frame.h"

#define IPV6_EXTENSION_MIN 8

struct ipv6_walk {
    uint32_t end;     /* of the headers passed, from the IPv6 header; may lie past the capture */
    uint8_t protocol; /* of what starts at `end` */
    bool cut;         /* an extension header was not captured whole */
    bool first_fragment;
    bool last_fragment;
    uint16_t fragment_offset; /* in bytes; unless it is 0, no header starts at `end` */
    uint32_t fragment_id;
};

/* captured is at least IPV6_SIZE. Passes AH too, but stops at ESP, which hides what follows. */
static inline struct ipv6_walk ipv6_walk(const uint8_t *ip, size_t captured)
{
    struct ipv6_walk walk = {.end = IPV6_SIZE, .protocol = ip[6]};

    while (!walk.cut && walk.fragment_offset == 0 &&
           (walk.protocol == IPPROTO_HOPOPTS || walk.protocol == IPPROTO_ROUTING ||
            walk.protocol == IPPROTO_DSTOPTS || walk.protocol == IPPROTO_FRAGMENT ||
            walk.protocol == IPPROTO_AH)) {
        const uint8_t *header = ip + walk.end;

        walk.cut = walk.end + IPV6_EXTENSION_MIN > captured;
        if (walk.cut)
            break;
        if (walk.protocol == IPPROTO_FRAGMENT) {
            walk.fragment_id = get32(header + 4);
            walk.fragment_offset = get16(header + 2) & 0xfff8;
            walk.first_fragment |= walk.fragment_offset == 0 && header[3] & 1;
            walk.last_fragment = walk.fragment_offset > 0 && !(header[3] & 1);
        } else {
            /* AH counts its length in 4 bytes (RFC 4302 2.2), and the others in 8. */
            walk.end += header[1] * (walk.protocol == IPPROTO_AH ? 4U : 8U);
        }
        walk.end += IPV6_EXTENSION_MIN;
        walk.protocol = header[0];
        walk.cut = walk.end > captured;
    }
    return walk;
}

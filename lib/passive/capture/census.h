/* Counts what a capture holds, to tell a user in whose capture nothing was found. */
#pragma once

#include "base/error.h"
#include "passive/capture/tunnel.h"

enum census_kind {
    CENSUS_TCP,
    CENSUS_UDP,
    CENSUS_ICMP,
    CENSUS_SCTP,
    CENSUS_ESP,
    CENSUS_GRE,
    CENSUS_IP_IN_IP,
    CENSUS_FRAGMENT,
    CENSUS_OTHER_IP,
    CENSUS_NOT_IP,
    CENSUS_CUT_SHORT,
    CENSUS_UNSUPPORTED,
    CENSUS_KINDS,
};

/* All zeros has counted nothing. */
struct census {
    uint64_t frames[CENSUS_KINDS];
    uint64_t tunnelled[TUNNEL_KINDS];
    uint16_t udp_port;  /* the lower port of the latest datagram */
    uint16_t link_type; /* the latest that is not supported */
};

/* Takes what tunnel_find_ip() gave. */
void census_add(struct census *census, enum link_content content, const struct inner_packet *inner);

/* The same for a frame that is known to be TCP. */
static inline void census_add_tcp(struct census *census, const struct inner_packet *inner)
{
    census->frames[CENSUS_TCP]++;
    census->tunnelled[inner->tunnel]++;
}

struct census_text {
    char text[480];
};

/* "12 frames: 10 UDP (such as on port 53), 2 not IP; 10 came inside VXLAN", or "no frames". */
struct census_text census_text(const struct census *census);

/* Warns if a remote mirror stands between the packets and their times. */
void census_warn(const struct census *census, struct warnings *warnings);

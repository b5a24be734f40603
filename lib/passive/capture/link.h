/* Finds the IP packet in a frame, under whatever link header, tags and labels it has. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"
#include "packet/wire.h"

/* The numbers that capture files use (LINKTYPE_*). */
enum link_type {
    LINK_NULL = 0,
    LINK_ETHERNET = 1,
    LINK_PPP = 9,
    LINK_OLD_RAW = 12,
    LINK_OLD_OPENBSD_RAW = 14,
    LINK_PPP_HDLC = 50,
    LINK_PPPOE = 51,
    LINK_RAW = 101,
    LINK_CISCO_HDLC = 104,
    LINK_LOOP = 108,
    LINK_LINUX_SLL = 113,
    LINK_PPP_WITH_DIRECTION = 204,
    LINK_IPV4 = 228,
    LINK_IPV6 = 229,
    LINK_LINUX_SLL2 = 276,
};

/* 146 years either side of 1970, so that the difference of two times never overflows. */
#define LINK_TIME_LIMIT (INT64_C(1) << 62)

struct link_frame {
    nanos_t time; /* within LINK_TIME_LIMIT; NANOS_UNDEFINED if it has none */
    const uint8_t *bytes;
    uint32_t captured;
    uint32_t length; /* on the wire, as the capture has it, which is not always true */
    uint32_t interface;
    uint16_t link_type;
};

enum link_content { LINK_HOLDS_IP, LINK_HOLDS_OTHER, LINK_CUT_SHORT, LINK_UNSUPPORTED };

/* With LINK_HOLDS_IP, bytes[*offset] was captured and starts an IPv4 or IPv6 header. */
enum link_content link_find_ip(const struct link_frame *frame, uint32_t *offset);

/* "IEEE802_11_RADIO (127)". */
struct short_text link_type_text(uint16_t link_type);

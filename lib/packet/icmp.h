/* ICMP (RFC 792) and ICMPv6 (RFC 4443): echo, and errors about our own packets. */
#pragma once

#include "packet/frame.h"

static inline uint8_t icmp_echo_request_type(unsigned version)
{
    return version == 4 ? 8 : 128;
}

static inline uint8_t icmp_echo_reply_type(unsigned version)
{
    return version == 4 ? 0 : 129;
}

/* Turns a FRAME_IP into its reply and returns true, if it is a valid echo request. */
bool icmp_answer_echo(struct frame_view *view);

struct icmp_error {
    struct ip_address from;
    uint8_t type;
    uint8_t code;
    uint32_t mtu;             /* of the next hop, for "packet too big"; else 0 */
    struct frame_view quoted; /* as much of the packet as came back: at least 8 bytes of l4 */
};

/* False unless the FRAME_IP says that a packet was discarded. */
bool icmp_parse_error(const struct frame_view *view, struct icmp_error *error);

/* The error in words, such as "port unreachable". */
const char *icmp_error_reason(unsigned version, uint8_t type, uint8_t code);

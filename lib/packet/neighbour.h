/* ARP (RFC 826) and IPv6 neighbour discovery (RFC 4861), as one pair of messages. */
#pragma once

#include "packet/frame.h"

/* Enough for any message here, with all the tags that neighbour_parse() accepts. */
#define NEIGHBOUR_MAX_LENGTH 128

struct neighbour_message {
    bool is_question;
    bool is_announcement;     /* gratuitous ARP, or an unsolicited advertisement */
    bool overrides;           /* it may replace an address that is known (RFC 4861 7.2.5) */
    struct ip_address target; /* of a question */
    struct ip_address sender; /* who is at sender_mac; unspecified in an address probe */
    struct mac_address sender_mac;
};

/* False if the frame is no valid question or answer. */
bool neighbour_parse(enum frame_kind kind, const struct frame_view *view,
                     struct neighbour_message *message);

/* Asks for target from the route's source, under its VLAN tags. Returns the frame's length. */
uint16_t neighbour_write_question(uint8_t *data, const struct frame_route *route,
                                  const struct ip_address *target);

/* Says that the question's target is at mac, under the question's own tags. */
uint16_t neighbour_write_answer(uint8_t *data, const struct frame_view *view,
                                const struct neighbour_message *question,
                                const struct mac_address *mac);

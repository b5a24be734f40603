/* The ICMP and ICMPv6 echo requests of a stream, and the check of what comes back. */
#pragma once

#include "base/random.h"
#include "packet/frame.h"

#define ECHO_IDENTIFIER 4
#define ECHO_SEQUENCE 6

enum echo_payload { ECHO_ZEROS, ECHO_CONSTANT, ECHO_VARYING };

/* A payload follows from these and its sequence number, so none has to be kept. */
struct echo_spec {
    uint16_t identifier;
    enum echo_payload payload;
    uint64_t seed;
};

/* Returns the frame's length. */
uint16_t echo_write(uint8_t *data, const struct frame_route *route, const struct echo_spec *spec,
                    uint16_t sequence, uint16_t payload_size);

/* For a request or a reply whose header is whole: whether it has the payload that was sent. */
bool echo_is_intact(const struct frame_view *view, const struct echo_spec *spec);

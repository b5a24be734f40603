/* What tells one flow's packets from another's. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A packet's addresses and ports, in the order that it has them. */
struct flow_key {
    uint8_t addresses[32];
    uint32_t ports;
    uint8_t version;
    uint8_t protocol;
    union {
        struct {
            uint8_t port;  /* of the engine, where it arrives */
            bool outbound; /* one of ours, quoted in an ICMP error */
        };
        uint16_t ssid; /* among a reflector's sessions */
    };
};

/* What the kernel knows of one of its interfaces. Nothing here changes it or sends through it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/address.h"
#include "base/error.h"

#define INTERFACE_MAX_ADDRESSES 32

/* What the driver offers. An offered stamp may still never come. */
struct interface_stamps {
    bool kernel_tx; /* the kernel stamps arrivals on every interface */
    bool hardware_tx;
    bool hardware_rx; /* of every frame, not only of PTP's */
};

struct interface {
    char name[16];
    char driver[32];
    int index;
    int numa_node; /* -1 if unknown */
    struct mac_address mac;
    unsigned mtu;
    uint64_t speed_bps; /* 0 if unknown */
    bool up;
    bool carrier;
    bool ethernet; /* its frames have Ethernet headers, as the loopback's do too */
    bool loopback;
    bool physical; /* a device on a bus, unlike a veth, tap or bridge */
    struct interface_stamps stamps;
    struct ip_prefix addresses[INTERFACE_MAX_ADDRESSES];
    unsigned address_count;
};

/* The error for a name that is not there lists the names that are. */
int interface_query(const char *name, struct interface *interface, struct error *err);

/* Whether it is up and has a carrier now. */
bool interface_has_link(const struct interface *interface);

/* The source and gateway that the kernel would use to reach dst through this interface; gateway
 * is none where dst is on the link. False if it has no such route. */
bool interface_route(const struct interface *interface, const struct ip_address *dst,
                     struct ip_address *src, struct ip_address *gateway);

/* A neighbour's MAC, if the kernel has one that is permanent or lately confirmed. */
bool interface_neighbour(const struct interface *interface, const struct ip_address *address,
                         struct mac_address *mac);

/* The driver's totals of arrivals that reached no socket. */
struct interface_drops {
    uint64_t no_room; /* in the NIC or its ring */
    uint64_t damaged; /* bad FCS or length */
};
bool interface_drops(const struct interface *interface, struct interface_drops *drops);

/* Holds a UDP port of one of the kernel's own addresses (or of all, if address is all zeros), so
 * that the kernel does not answer "unreachable" to packets that the packet socket handles. Returns
 * a descriptor to close, or -1 with errno set (EADDRINUSE, EACCES). */
int interface_hold_udp_port(const struct interface *interface, const struct ip_address *address,
                            uint16_t port);

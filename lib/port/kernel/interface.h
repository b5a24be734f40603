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
    bool raw_ip;   /* it carries IP packets without them: a tun device, WireGuard, PPP, a tunnel */
    bool loopback;
    bool physical; /* a device on a bus, unlike a veth, tap or bridge */
    struct interface_stamps stamps;
    struct ip_prefix addresses[INTERFACE_MAX_ADDRESSES];
    unsigned address_count;
};

/* The error for a name that is not there lists the names that are. */
int interface_query(const char *name, struct interface *interface, struct error *err);

bool interface_has_address(const struct interface *interface, const struct ip_address *address);

/* Whether it is up and has a carrier now. */
bool interface_has_link(const struct interface *interface);

/* All that a rule or a multipath hash can choose a route by. src may be none, and a port 0. */
struct route_query {
    struct ip_address src;
    struct ip_address dst;
    uint8_t tos;
    uint8_t protocol;
    uint16_t src_port;
    uint16_t dst_port;
};

struct route {
    int interface;             /* its index */
    bool is_local;             /* dst is an address of this host */
    struct ip_address src;     /* the kernel's choice, for a query that named none */
    struct ip_address gateway; /* none where dst is on the link */
};

/* The way that the kernel would send such a packet. False if it would refuse to. */
bool route_find(const struct route_query *query, struct route *route);

/* The same if that way is by this interface, and else the way of a socket that is bound to it. */
bool interface_route(const struct interface *interface, const struct route_query *query,
                     struct route *route);

/* Whether the kernel takes a packet to this address for its own when it arrives on the interface.
 * The address may sit on any interface (the weak host model, RFC 1122 3.3.4.2). */
bool interface_reaches_host(const struct interface *interface, const struct ip_address *address);

/* The global addresses of the host's other interfaces for which that holds. Returns how many. */
unsigned interface_other_addresses(const struct interface *interface, struct ip_address *addresses,
                                   unsigned most);

enum kernel_neighbour {
    NEIGHBOUR_UNKNOWN, /* mac is left as it is */
    NEIGHBOUR_UNCONFIRMED,
    NEIGHBOUR_REACHABLE,
    NEIGHBOUR_PERMANENT,
};

enum kernel_neighbour interface_neighbour(const struct interface *interface,
                                          const struct ip_address *address,
                                          struct mac_address *mac);

/* A descriptor, to close, that hears of each change to the kernel's routes, rules, addresses, links
 * and neighbours; or -1. route_monitor_heard() says, without waiting, whether there was one. */
int route_monitor_open(void);
bool route_monitor_heard(int monitor);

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

/* The same for packets that arrive on this interface alone, so that a process on another interface
 * can hold the port too. */
int interface_hold_arriving_udp(const struct interface *interface, const struct ip_address *address,
                                uint16_t port);

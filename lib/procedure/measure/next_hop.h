/* Where packets are handed over on their way to a destination, and how that changes. */
#pragma once

#include "procedure/tester.h"

struct next_hop {
    struct ip_address gateway;   /* none where the destination is on the link */
    struct neighbour *neighbour; /* or NULL */
};

/* Makes the hop that of `gateway`, or without one that of from->dst. With an interface, which is
 * NULL for a port that is none, it starts from what the kernel knows. */
void next_hop_aim(struct next_hop *hop, struct neighbours *neighbours,
                  const struct interface *interface, const struct frame_route *from,
                  const struct ip_address *gateway);

/* Takes over the kernel's entry if that is static, or if ours has no address yet. */
void next_hop_consult_kernel(struct next_hop *hop, const struct interface *interface);

void next_hop_release(struct next_hop *hop);

/* None until the neighbour has answered. */
struct mac_address next_hop_mac(const struct next_hop *hop);

/* Says when the kernel's routes are worth asking again. */
struct route_watch {
    int monitor; /* or -1 */
    bool heard;
    nanos_t began; /* the last round of questions */
    nanos_t ended;
};

/* A watch without an interface is never due. */
struct route_watch route_watch_open(bool has_interface);
void route_watch_close(struct route_watch *watch);

/* After true, ask the kernel and then call route_watch_done(). */
bool route_watch_is_due(struct route_watch *watch, nanos_t now);
void route_watch_done(struct route_watch *watch);

/* The most changes of next hop that one result lists. */
#define NEXT_HOP_MAX_CHANGES 100

/* A next hop as packets use it. */
struct hop_in_use {
    struct ip_address gateway;
    struct mac_address mac;
};

/* "route", "announcement" or "neighbour": why `hop` differs from what is in use. */
const char *next_hop_cause(const struct next_hop *hop, const struct hop_in_use *in_use);

/* An entry of path.changes. */
json_t *next_hop_change_json(nanos_t time, const char *cause, const struct hop_in_use *from,
                             const struct hop_in_use *to);

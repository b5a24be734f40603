/* A tap into the kernel's TCP for a port that the kernel cannot see.
 *
 * It is a TUN/TAP device in a network namespace of its own, whose every route leads to us. So it
 * can have any address without changing the host's, and it goes when the process does. It carries
 * IP packets: the link's headers, tags and neighbours stay ours. */
#pragma once

#include "base/address.h"

#define TUNNEL_DEVICE "control0"

struct tunnel {
    int device; /* non-blocking; one packet for each read() or write() */
    int namespace;
    int netlink;
    int index;
};

/* After a failure there is nothing to close. */
int tunnel_open(struct tunnel *tunnel, struct error *err);
void tunnel_close(struct tunnel *tunnel);

int tunnel_add_address(struct tunnel *tunnel, const struct ip_address *address, struct error *err);

/* Calls make() inside the namespace, and returns the socket that it made, or -1. */
int tunnel_socket(const struct tunnel *tunnel, int (*make)(unsigned version, struct error *err),
                  unsigned version, struct error *err);

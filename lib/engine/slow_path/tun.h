/* Gives the kernel's TCP to a port that the kernel cannot see.
 *
 * It is a TUN device in a network namespace of its own, where it is the default route. So it can
 * have any address without changing the host's, and it goes when the process does. It carries IP
 * packets: we still handle Ethernet headers, tags and neighbours. */
#pragma once

#include "base/address.h"

#define TUN_DEVICE "control0"

struct tun {
    int device; /* non-blocking; one packet for each read() or write() */
    int namespace;
    int netlink;
    int index;
};

/* After a failure there is nothing to close. */
int tun_open(struct tun *tun, struct error *err);
void tun_close(struct tun *tun);

int tun_add_address(struct tun *tun, const struct ip_address *address, struct error *err);

/* Calls make() inside the namespace, and returns the socket that it made, or -1. */
int tun_socket(const struct tun *tun, int (*make)(unsigned version, struct error *err),
               unsigned version, struct error *err);

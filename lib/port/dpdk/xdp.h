/* What DPDK's AF_XDP driver leaves to its user: the interface's state, and the socket's drops. */
#pragma once

#include "port/kernel/interface.h"
#include "port/name.h"

/* All zeros for a port that is not AF_XDP. */
struct xdp {
    struct interface interface;
    int socket;     /* the driver's; 0 if it was not found */
    int membership; /* a packet socket that keeps the interface promiscuous; 0 without one */
};

/* Checks the interface, and turns its name into that of the DPDK device. */
int xdp_prepare(struct xdp *xdp, struct port_name *name, const struct port_config *config,
                struct error *err);

/* Once the device has started. Waits for the link, and fills in what the kernel knows better than
 * the driver. */
int xdp_started(struct xdp *xdp, const struct port_config *config, struct port_info *info,
                struct warnings *warnings, struct error *err);

/* As it is now; 0 if unknown. */
uint64_t xdp_link_speed(const struct xdp *xdp);

/* Adds the frames that found the socket's ring full, or whose descriptors the kernel refused. The
 * driver counts none of them. */
void xdp_add_drops(const struct xdp *xdp, struct port_counters *counters);

void xdp_close(struct xdp *xdp);

/* What DPDK's AF_XDP driver leaves to its user: the interface's state, and the socket's drops. */
#pragma once

#include "port/kernel/interface.h"
#include "port/name.h"

/* All zeros for a port that is not AF_XDP. */
struct xdp {
    struct interface interface;
    int socket; /* the driver's; 0 if it was not found */
};

/* Checks the interface, and turns its name into that of the DPDK device. */
int xdp_prepare(struct xdp *xdp, struct port_name *name, const struct port_config *config,
                struct error *err);

/* Once the device has started. Fills in what the kernel knows better than the driver. */
void xdp_started(struct xdp *xdp, struct port_info *info);

/* Frames that found the socket's ring full, which the driver's imissed leaves out. */
uint64_t xdp_ring_drops(const struct xdp *xdp);

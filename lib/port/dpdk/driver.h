/* A port that one of DPDK's drivers runs: a PCI NIC, an interface under AF_XDP, or a virtual
 * device. */
#pragma once

#include "port/dpdk/ethdev.h"

/* The stages in its ops finish the opening. */
struct port *driver_port_start(const struct port_config *config, const struct port_name *name,
                               struct error *err);

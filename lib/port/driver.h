/* A port that one of DPDK's drivers runs: a PCI NIC, an interface under AF_XDP, or a virtual
 * device. */
#pragma once

#include "port/ethdev.h"

struct port *driver_port_open(const struct port_config *config, const struct port_name *name,
                              struct warnings *warnings, struct error *err);

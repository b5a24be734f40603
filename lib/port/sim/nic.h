/* The simulated NIC: a DPDK device made of two rings, with an oscillator of its own. It has no
 * thread: each send moves frames from the Tx ring onto the link, and each receive first moves those
 * that have arrived into the Rx ring. */
#pragma once

#include "port/name.h"

struct port *sim_port_open(const struct port_config *config, const struct port_name *name,
                           struct warnings *warnings, struct error *err);

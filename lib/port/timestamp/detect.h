/* Asks a DPDK driver for the stamps that its profile claims, and finds which it really gives. */
#pragma once

#include "port/dpdk/ethdev.h"

struct driver_clock {
    uint16_t id;
    int phc; /* PROFILE_CLOCK_PARENT: a descriptor to close; else -1 */
};

/* Adds the offloads that the wanted stamps need. */
void driver_request_stamps(const struct nic_profile *profile, const struct stamp_offer *wanted,
                           struct device_request *request);

/* For a started device. The offer's calls point to clock. */
struct stamp_offer driver_offer_stamps(const struct ethdev *eth, struct stamp_offer wanted,
                                       const char *pci_address, struct driver_clock *clock);

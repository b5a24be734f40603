/* Asks a DPDK driver for the stamps that its profile claims, and finds which it really gives. */
#pragma once

#include "port/dpdk/ethdev.h"

/* With QUIRK_TWO_CLOCKS: which clock stamps. No call tells, and rte_eth_read_clock() may read the
 * other one. */
enum clock_mode {
    CLOCK_MODE_UNKNOWN,
    CLOCK_MODE_FREE_RUNNING,
    CLOCK_MODE_REAL_TIME,
    CLOCK_MODE_REAL_TIME_UNMAPPED, /* that call reads it only with the profile's schedule_devargs */
};

struct driver_clock {
    uint16_t id;
    int phc; /* the kernel's view of that clock: a descriptor to close; else -1 */
    enum clock_mode mode;
    bool paced;       /* the device has the profile's schedule_devargs */
    bool enabled;     /* rte_eth_timesync_enable() has been called */
    const char *lack; /* why the profile's stamps were cut down; else NULL */
};

/* Sets *real_time to whether rte_eth_read_clock() now gives the NIC's real-time clock. False if it
 * gives nothing. */
bool driver_reads_real_time(const struct driver_clock *clock, bool *real_time);

/* Adds the offloads that the wanted stamps need. */
void driver_request_stamps(const struct nic_profile *profile, const struct stamp_offer *wanted,
                           struct device_request *request);

/* For a started device. The offer's calls point to clock. */
struct stamp_offer driver_offer_stamps(const struct ethdev *eth, struct stamp_offer wanted,
                                       const char *pci_address, struct driver_clock *clock);

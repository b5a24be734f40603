/* What is known of a NIC family, read at run time from drivers-config/. Needs no EAL.
 * docs/ports.md describes the files. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "base/nanos.h"

#define PROFILE_MAX_NAMES 8

enum profile_clock {
    PROFILE_CLOCK_NONE,
    PROFILE_CLOCK_READ_CLOCK,
    PROFILE_CLOCK_TIMESYNC,
    PROFILE_CLOCK_PARENT, /* a virtual function stamps on the clock of the physical one */
};
enum profile_tx_stamps { PROFILE_TX_NONE, PROFILE_TX_SCHEDULED, PROFILE_TX_LATCH };
enum profile_unit { PROFILE_UNIT_NS, PROFILE_UNIT_TICKS };
enum profile_position { PROFILE_FRAME_START, PROFILE_FRAME_END };

enum profile_offload {
    OFFLOAD_UDP_CHECKSUM = 1 << 0,
    OFFLOAD_RSS = 1 << 1,
    OFFLOAD_LONG_FRAMES = 1 << 2, /* an MTU above 1500, for tags and labels on a standard frame */
};

enum profile_quirk {
    QUIRK_BIFURCATED = 1 << 0,         /* stays bound to its kernel driver */
    QUIRK_STAMPS_WRAP_32 = 1 << 1,     /* an Rx stamp may be off by a multiple of 2^32 ns */
    QUIRK_LATCH_NEEDS_SCALAR = 1 << 2, /* only the full scalar Tx function arms the latch */
    QUIRK_IGNORES_MTU = 1 << 3,        /* carries any frame that fits an mbuf */
    QUIRK_WAITS_FOR_PEER = 1 << 4,     /* its link is another process */
    QUIRK_NO_PROMISCUOUS = 1 << 5,     /* that mode would outlive the process */
};

struct profile_names {
    char names[PROFILE_MAX_NAMES][48];
    unsigned count;
};

struct nic_profile {
    char name[32]; /* its file's, without ".json" */
    char description[160];
    struct profile_names dpdk_drivers;
    struct profile_names kernel_drivers;
    char devargs[160];
    unsigned offloads; /* of enum profile_offload: used where the device has them too */
    unsigned quirks;   /* of enum profile_quirk */
    unsigned rx_descriptors;
    unsigned tx_descriptors;
    unsigned loopback_mode; /* the lpbk_mode that really loops inside the NIC; 0 if none does */
    struct profile_names rx_drop_xstats; /* drops that imissed leaves out */

    bool rx_stamps; /* on every packet */
    enum profile_tx_stamps tx_stamps;
    enum profile_clock clock; /* the call that reads the stamps' clock */
    enum profile_unit unit;
    enum profile_position rx_position;
    nanos_t resolution;

    char schedule_devargs[160]; /* turn scheduled send on where it is not already */
    nanos_t schedule_step;
    nanos_t schedule_margin;
    nanos_t schedule_horizon;
    struct profile_names schedule_missed_xstats;
};

/* The profile that names this DPDK or kernel driver, else the one called "default". A virtual
 * device's name, such as net_ring0, does for its driver's. Every file is checked on the way; those
 * in the folder $IPPMETER_DRIVERS_CONFIG come first. */
int profile_find(const char *driver, struct nic_profile *profile, struct error *err);

/* Reads and checks one file. */
int profile_load(const char *path, struct nic_profile *profile, struct error *err);

/* The best stamp source that the profile allows, named as in results. */
const char *profile_tx_source_name(const struct nic_profile *profile);
const char *profile_rx_source_name(const struct nic_profile *profile);

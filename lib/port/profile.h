/* What is known of a NIC family, read at run time from drivers-config/. Needs no EAL.
 * docs/ports.md describes the files. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "base/nanos.h"

#define PROFILE_MAX_NAMES 8
/* Bytes between two frames (IEEE 802.3 4.4.2). */
#define STANDARD_FRAME_GAP 12

enum profile_clock {
    PROFILE_CLOCK_NONE,
    PROFILE_CLOCK_READ_CLOCK,
    PROFILE_CLOCK_TIMESYNC,
    PROFILE_CLOCK_PARENT, /* a virtual function stamps on the clock of the physical one */
};
enum profile_tx_stamps { PROFILE_TX_NONE, PROFILE_TX_SCHEDULED, PROFILE_TX_LATCH };
/* What rte_eth_tx_descriptor_status() tells: nothing to rely on; the state of the descriptor so far
 * past the ring's tail; or whether more than so many frames are unsent. */
enum profile_tx_status { PROFILE_STATUS_NONE, PROFILE_STATUS_RING, PROFILE_STATUS_COUNT };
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
    QUIRK_TWO_CLOCKS = 1 << 6, /* stamps on a free counter or a real-time clock, by its firmware */
    QUIRK_STAMPS_BEFORE_FRAME = 1 << 7, /* an Rx stamp is in the 16 bytes before the frame */
    QUIRK_SCHEDULES_IF_OFFERED =
        1 << 8, /* a model that offers scheduled send takes it over tx_stamps */
    QUIRK_SCHEDULER_IS_SHARED = 1 << 9, /* once one port has it on, so has each that starts later */
    QUIRK_DROPS_WRAP_32 = 1 << 10,      /* imissed counts modulo 2^32 */
    QUIRK_COUNTS_DECLINED = 1 << 11,    /* oerrors counts frames that the driver did not take */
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
    struct profile_names rx_drop_xstats;  /* drops that imissed leaves out */
    struct profile_names rx_error_xstats; /* damaged frames that ierrors leaves out */

    char firmware_file[64]; /* under /lib/firmware; without it the driver does not take the NIC */
    char firmware_package[64]; /* Debian's, which has that file */
    unsigned rx_write_back;    /* the Rx queues' write-back threshold; 0 for the driver's own */
    nanos_t rx_hold;           /* the longest that an arrival waits for the NIC to report it */
    unsigned wide_gap;         /* bytes between frames at wide_gap_mbps; 0 for the standard's */
    unsigned wide_gap_mbps;
    enum profile_tx_status tx_status;

    bool rx_stamps; /* on every packet */
    enum profile_tx_stamps tx_stamps;
    enum profile_clock clock; /* the call that reads the stamps' clock */
    enum profile_unit unit;
    enum profile_position rx_position;
    nanos_t resolution;
    char stamps_from_dpdk[8]; /* the first release that has them, as "23.11"; or empty */
    struct profile_names clock_lost_xstats; /* not 0 once the NIC has lost track of time */

    char schedule_devargs[160]; /* turn scheduled send on where it is not already */
    nanos_t schedule_step;
    nanos_t schedule_margin;
    nanos_t schedule_horizon;
    unsigned schedule_max_frame; /* with longer frames it does not schedule; 0 for no limit */
    struct profile_names schedule_missed_xstats;
};

/* The profile that names this DPDK or kernel driver, else the one called "default". A virtual
 * device's name, such as net_ring0, does for its driver's. Every file is checked on the way; those
 * in the folder $IPPMETER_DRIVERS_CONFIG come first. */
int profile_find(const char *driver, struct nic_profile *profile, struct error *err);

/* Reads and checks one file. */
int profile_load(const char *path, struct nic_profile *profile, struct error *err);

/* Whether the DPDK in use is too old for the profile's stamps. */
bool profile_stamps_need_newer_dpdk(const struct nic_profile *profile);

/* The bytes beyond STANDARD_FRAME_GAP that the NIC leaves between frames at this speed. */
unsigned profile_extra_gap(const struct nic_profile *profile, uint64_t speed_bps);

/* The best stamp source that the profile allows, named as in results. */
const char *profile_tx_source_name(const struct nic_profile *profile);
const char *profile_rx_source_name(const struct nic_profile *profile);

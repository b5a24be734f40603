/* A DPDK Ethernet device, configured from its profile and started. */
#pragma once

#include <rte_ethdev.h>

#include "port/eal/eal.h"
#include "port/profile.h"

#define DEVICE_MAX_QUEUES EAL_MAX_WORKERS
#define DEVICE_MAX_FRAME 9216U
#define DEVICE_MAX_RX_DESCRIPTORS 4096U
#define DEVICE_MAX_TX_DESCRIPTORS 4096U
/* The Ethernet header and the FCS: what a frame has beyond the MTU. */
#define DEVICE_FRAMING (RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN)

struct device_request {
    unsigned queues;
    unsigned max_frame;   /* as in struct port_config */
    unsigned fixed_mtu;   /* of a kernel interface beneath, which is left as it is; else 0 */
    uint64_t rx_offloads; /* those that the device lacks are left out */
    uint64_t tx_offloads;
    uint64_t link_speed_bps; /* the only one to offer; 0 for all */
    bool loopback;
};

struct device {
    uint16_t id;
    struct nic_profile profile;
    uint64_t rx_offloads; /* as granted */
    uint64_t tx_offloads;
    uint16_t tx_descriptors;
    struct rte_mempool *pools[DEVICE_MAX_QUEUES];
    struct rte_ring *rings[2]; /* of a device made from rings: Rx, then Tx */
    bool attached;
    /* How it was found, for a kernel driver that keeps the NIC; all zeros if that is unchanged. */
    uint16_t former_mtu;
    struct rte_eth_fc_conf former_pausing;
};

/* The longest frame to make room for, and the mbufs in one queue's pool. */
unsigned device_frame_room(unsigned max_frame);
unsigned device_mbufs(unsigned rx_descriptors, unsigned tx_descriptors);

/* Makes a device of one queue from new rings; if looped, one ring serves both directions. */
int device_from_rings(struct device *device, bool looped, struct error *err);

/* Needs id and profile. Fills what info says of the device, but not of its link or stamps. */
int device_start(struct device *device, const struct device_request *request,
                 struct port_info *info, struct error *err);

/* Waits for some seconds at most, and sets info's speed. Half duplex is refused. */
int device_await_link(const struct device *device, struct port_info *info, struct error *err);
bool device_link_up(const struct device *device);

/* Of a link that is up; 0 if unknown. */
uint64_t device_link_speed(const struct device *device);

/* Forces the mode on a started device. A driver that cannot is no error here: see device_fec(). */
void device_set_fec(const struct device *device, enum fec fec);

/* As in port_info.fec. */
const char *device_fec(const struct device *device);

/* Whether it sends or obeys PAUSE frames. Some drivers can tell only once the link is up, and
 * negotiate the link anew when they are told to stop. */
bool device_pauses(const struct device *device);
int device_stop_pausing(struct device *device, struct error *err);

/* PAUSE and priority flow control frames, sent or received, where the driver counts them. */
uint64_t device_pause_frames(const struct device *device);

/* The sum of those of the named extended statistics that the device has. */
uint64_t device_xstats(const struct device *device, const struct profile_names *names);

/* Releases whatever of it has been set up. */
void device_close(struct device *device);

/* A PCI NIC's DPDK driver, played through --wrap on top of a ring device. Time is invented: it
 * passes only in sleeps and in reads of the NIC's clock, so nothing here depends on the host. */
#pragma once

#include <rte_ethdev.h>

#include "port/eal/eal.h"

#define FAKE_ADDRESS "ffff:ff:1f.7"
/* The NIC's other port, which owns the clock. */
#define FAKE_OTHER_ADDRESS "ffff:ff:1f.0"
/* How long a read of the clock takes to cross the bus and back. */
#define FAKE_READ_TIME 800

/* How long a completion takes to reach the host's memory. */
#define FAKE_WRITE_TIME 900

enum fake_latch {
    LATCH_WORKS,
    LATCH_SILENT, /* -1, as ice in DPDK 24.11 */
    LATCH_STALE,  /* success and the previous value, as ice in DPDK 22.11 */
    LATCH_EMPTY,  /* success and zero */
};

struct fake_driver {
    /* What the driver does. */
    const char *name;
    uint64_t rx_offloads;
    uint64_t tx_offloads;
    bool schedules_with_tx_pp;
    bool ignores_multi_segs; /* and so keeps a vector send function */
    bool link_down;
    nanos_t link_drops_at; /* and stays down until link_returns_at */
    nanos_t link_returns_at;
    bool cabled_to_other; /* neither port has a link until both have started */
    bool keeps_pausing;
    bool has_phc;  /* its own kernel interface's, or its physical function's */
    unsigned dpdk; /* as 2311 for 23.11; 0 for 22.11 */
    uint32_t mbps; /* the link's speed; 0 for 10 Gbit/s */
    bool half_duplex;
    bool ignores_link_speeds;
    bool has_fec;
    uint32_t unsent; /* descriptors that the NIC has yet to send */
    /* mlx5 has a free counter and a real-time clock. fake_ticks() is the one that stamps. */
    bool free_running; /* the factory's firmware setting */
    bool unmapped;     /* the driver may not map the NIC's registers */
    double ticks_per_nano;
    int64_t first_tick;
    nanos_t stopped_at; /* 0 while the clock runs */
    int clock_code;
    int enable_code;
    enum fake_latch latch;
    nanos_t tx_latency;
    nanos_t tx_jitter;
    struct rte_eth_stats stats;
    const char *xstat_name;
    uint64_t xstat;

    /* What it was asked. */
    enum rte_eth_fc_mode pausing;
    uint16_t mtu;
    unsigned starts;
    bool started;
    uint8_t rx_write_back;
    uint32_t fec;
    uint16_t tx_descriptors;
    char devargs[256];
    struct rte_eth_conf conf;
    bool timesync_enabled;
    unsigned frames;
    uint64_t send_at; /* the last frame's time in ticks, or 0 if it had none */
    uint64_t latched;
};

extern struct fake_driver fake;
extern _Atomic nanos_t fake_now;
extern struct placement fake_placement;

/* Starts DPDK, and the invented time. */
void fake_start(void);

uint64_t fake_ticks(nanos_t time);

/* Passes one frame through the port's receive stamps, with this in its field. */
nanos_t fake_receive(struct port *port, uint64_t field, bool flagged);

/* Sends one frame: scheduled for *time, unless that is NULL. */
void fake_send(struct port *port, nanos_t *time, bool follows);

/* As fake_receive(), with the stamp before the frame as igc has it. */
nanos_t fake_receive_prefixed(struct port *port, uint64_t ticks);

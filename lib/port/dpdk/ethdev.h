/* A DPDK Ethernet device as a port: what PCI NICs, AF_XDP, virtual devices and the simulated NIC
 * have in common. */
#pragma once

#include "port/backend.h"
#include "port/dpdk/device.h"
#include "port/name.h"
#include "port/timestamp/latch.h"

/* The type of the IEEE 802.3 loopback test, for frames that a port sends to its own address to
 * check its latch. A switch discards them. */
#define ETHDEV_CHECK_TYPE 0x9000

struct ethdev;

struct ethdev_queue {
    struct port_queue queue;
    struct ethdev *eth;
    uint16_t id;
    uint16_t index;
    /* The device's own Rx and Tx bursts, which the timestamping calls wrap. */
    uint16_t (*collect)(struct port_queue *queue, struct rte_mbuf **frames, uint16_t most);
    uint16_t (*transmit)(struct port_queue *queue, struct rte_mbuf **frames, uint16_t count,
                         nanos_t now);
    /* Whether more than so many frames are certainly still in the NIC; NULL if it cannot tell. */
    bool (*holds_more_than)(struct ethdev_queue *queue, uint32_t frames, nanos_t now);

    /* The sending thread's. */
    uint64_t last_step; /* the scheduler's step for which the last frame was asked, in ticks */
    nanos_t full_until; /* a ring that was found full may not have drained before this */
    bool behind;
    _Atomic uint64_t tx_backlogs;

    /* The receiving thread's. */
    _Alignas(RTE_CACHE_LINE_SIZE) nanos_t oldest; /* no frame to come arrived before this */
    nanos_t polled_at;
    _Atomic uint64_t stamps_missing;
    _Atomic uint64_t stamps_rejected;
} __rte_cache_aligned;

struct ethdev {
    struct port port;
    struct device device;
    struct nic_clock clock;
    bool has_clock;
    int stamp_offset; /* of the mbuf's timestamp field */
    uint64_t rx_flag;
    uint64_t tx_flag;
    uint64_t byte_time;    /* see wire_byte_time() */
    nanos_t stamp_slack;   /* NIC_STAMP_SLACK, unless frames can be sent in the past */
    nanos_t schedule_step; /* of the NIC's scheduler */
    nanos_t rx_hold;       /* the longest wait of an arrival before software can see it */
    uint64_t missed;       /* the driver's imissed, extended where it wraps */
    nanos_t missed_at;     /* when that was last read */
    uint64_t clock_losses; /* readings of the counters that found the NIC's time lost */
    atomic_bool link_down; /* when ethdev_link_up() last asked */
    struct latch latch;
    struct ethdev_queue queues[DEVICE_MAX_QUEUES];
};

/* The time of one byte on the wire, in units of 2^-32 ns. */
static inline uint64_t wire_byte_time(uint64_t speed_bps)
{
    return speed_bps ? (uint64_t)(((unsigned __int128)8 * SECOND << 32) / speed_bps) : 0;
}

static inline nanos_t wire_span(uint64_t byte_time, unsigned bytes)
{
    return (nanos_t)((byte_time * bytes + (1U << 31)) >> 32);
}

/* For a counter that only one thread adds to. */
static inline void count_one(_Atomic uint64_t *counter)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + 1,
                          memory_order_relaxed);
}

/* For a Tx burst of which the device took `sent`. A link that is down loses the rest, as a cut
 * cable would, so that an outage shows as loss and the stream keeps to its schedule. Returns how
 * many frames count as sent. */
static inline uint16_t ethdev_lose_if_down(const struct ethdev_queue *queue,
                                           struct rte_mbuf **frames, uint16_t count, uint16_t sent)
{
    if (likely(sent == count) ||
        !atomic_load_explicit(&queue->eth->link_down, memory_order_relaxed))
        return sent;
    rte_pktmbuf_free_bulk(frames + sent, count - sent);
    return count;
}

/* Allocates size bytes that begin with a struct ethdev. Release it with ops->close. */
struct ethdev *ethdev_create(size_t size, const struct port_ops *ops, const char *name,
                             enum port_kind kind, struct error *err);

/* Starts the attached device, and gives it queues with software stamps. */
int ethdev_start(struct ethdev *eth, const struct device_request *request, struct error *err);

/* The members of struct port_ops, for a back end to use or to build on. */
struct port_queue *ethdev_queue(struct port *port, unsigned index);
void ethdev_poll(struct port *port);
bool ethdev_link_up(struct port *port);
struct port_counters ethdev_counters(struct port *port);
struct port_accuracy ethdev_accuracy(struct port *port);
void ethdev_close(struct port *port);

/* In backlog.c. Gives the queues their tx_behind, if the ring's size is known. */
void ethdev_watch_backlog(struct ethdev *eth);

/* In timestamp/hardware.c. Registers the mbuf's timestamp field, before the device is
 * configured. */
int ethdev_register_stamps(struct ethdev *eth, struct error *err);

/* What a started device can really do, of what its profile claims. */
struct stamp_offer {
    struct nic_calls calls;
    bool rx;
    enum profile_tx_stamps tx;
    const char *lack; /* why it is less than the profile claims, in a few words; else NULL */
};

/* Which of its profile's stamps the port is asked for. */
struct stamp_offer ethdev_wanted_stamps(const struct ethdev *eth, const struct port_config *config);

/* Checks the offered stamps and takes those that work. It warns of the others, or with
 * TIMESTAMPS_HARDWARE fails. */
int ethdev_take_stamps(struct ethdev *eth, struct stamp_offer offer,
                       const struct port_config *config, struct warnings *warnings,
                       struct error *err);

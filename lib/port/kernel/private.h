/* The parts of a kernel port: one packet socket, its receive ring, and its stamps. */
#pragma once

#include <linux/net_tstamp.h>
#include <stdatomic.h>

#include "clock/fit.h"
#include "clock/realtime.h"
#include "port/backend.h"
#include "port/kernel/interface.h"

#define FCS_SIZE 4
/* How far outside its possible span a stamp may lie, for the error of the clocks that say so. */
#define STAMP_SLACK (200 * MICROSECOND)

/* An interface without Ethernet headers is shown to the engine as an Ethernet link between two
 * made-up addresses. That header is put on each arrival, and taken off each frame that is sent. */
#define RAW_IP_OWN_MAC ((struct mac_address){{0x02, 0, 0, 0, 0, 0x01}})
#define RAW_IP_FAR_MAC ((struct mac_address){{0x02, 0, 0, 0, 0, 0x02}})

struct kernel_receiver {
    uint8_t *ring;
    size_t ring_size;
    unsigned slot_size;
    unsigned slots_per_block;
    unsigned slot_count;
    unsigned next;
    bool truncates;        /* a long frame is cut short, not dropped */
    bool raw_ip;           /* the ring holds packets without a link header */
    uint32_t stamp_status; /* the TP_STATUS_TS_* that marks a stamp of the chosen source */
    int stamp_offset;      /* of the mbuf's field */
    uint64_t stamp_flag;
    nanos_t drained_at;
    nanos_t earliest; /* of the frames just received */
    struct realtime_view realtime;

    _Atomic uint64_t too_long;
    _Atomic uint64_t no_buffer;
    _Atomic uint64_t stamps_missing;
    _Atomic uint64_t stamps_rejected;
};

struct kernel_awaited {
    nanos_t sent_at;
    nanos_t stamp;
    uint32_t id;
    bool settled;
};

struct kernel_sender {
    /* Frames are numbered from zero as they are accepted. The kernel has its own IDs for them,
     * which skip some that it refused. */
    struct kernel_awaited frames[PORT_MAX_AWAITED];
    uint16_t frame_of_id[PORT_MAX_AWAITED];
    uint64_t accepted;
    uint64_t returned;
    uint32_t next_id;
    unsigned unsettled;
    nanos_t overtaken_before; /* sent_at of the latest frame that has been stamped */
    struct realtime_view realtime;

    _Atomic uint64_t dropped;
    _Atomic uint64_t stamps_missing;
    _Atomic uint64_t stamps_rejected;
};

struct kernel_nic_clock {
    int phc; /* -1 unless the NIC's stamps are in use */
    struct clock_fit fit;
    _Atomic bool running;
    nanos_t read_at;
    uint64_t faults; /* steps and stops */
    bool changed;    /* the NIC's stamping was off, and must be turned off again */
};

struct kernel_port {
    struct port port;
    struct port_queue queue;
    struct interface interface;
    int fd;
    unsigned stamp_options; /* SO_TIMESTAMPING */
    nanos_t opened_at;
    uint64_t ring_drops;
    struct interface_drops nic_drops;      /* since the port was opened */
    struct interface_drops nic_drops_seen; /* the driver's totals at the last look */
    struct port_accuracy accuracy;
    struct kernel_nic_clock nic;
    struct kernel_receiver receiver __rte_cache_aligned;
    struct kernel_sender sender __rte_cache_aligned;
};

static inline struct kernel_port *kernel_port_of(struct port_queue *queue)
{
    return (struct kernel_port *)((char *)queue - offsetof(struct kernel_port, queue));
}

static inline void count_one(_Atomic uint64_t *counter)
{
    atomic_fetch_add_explicit(counter, 1, memory_order_relaxed);
}

/* receive.c. Before the socket is bound. */
int receiver_open(struct kernel_port *port, bool headers_only, struct error *err);
void receiver_close(struct kernel_receiver *receiver);
/* Drops the frames that are waiting, whose stamps may be of another source. */
void receiver_discard(struct kernel_receiver *receiver);
/* Whether frames are waiting, and none of them bears a stamp of the NIC's. */
bool receiver_lacks_hardware_stamps(const struct kernel_receiver *receiver);

/* send.c. Sets the socket's stamp options to port->stamp_options, and forgets earlier frames. */
int sender_start(struct kernel_port *port);

/* stamps.c. Sets the sources in port->port.info, once the socket is bound. */
int stamps_choose(struct kernel_port *port, const struct port_config *config,
                  struct warnings *warnings, struct error *err);
void stamps_poll(struct kernel_port *port);
void stamps_close(struct kernel_port *port);

/* Puts a stamp that was taken between two instants on the timeline, or gives NANOS_UNDEFINED.
 * likely_from is a later bound that nearly always holds. */
struct stamp_span {
    nanos_t from;
    nanos_t likely_from;
    nanos_t to;
};
nanos_t stamps_convert(const struct kernel_port *port, enum stamp_source source,
                       const struct realtime_view *realtime, nanos_t stamp, struct stamp_span span);

/* A place where frames leave and arrive, with the best stamps that it has.
 *
 * Every time here is on the timeline of clock/host.h. A send time is the frame's first bit out,
 * and a receive time its last bit in (RFC 7679 3.4). One thread at a time uses a queue's send
 * calls, and one its receive calls; they never block, lock, log or use the heap. Everything else
 * is for the control lcore. */
#pragma once

#include <rte_mbuf.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/address.h"
#include "base/error.h"
#include "settings/settings.h"

#define PORT_MAX_BURST 32

/* A wire runs on its NIC's oscillator, which may be 100 ppm slow (IEEE 802.3), and the timeline on
 * one that may be as fast. Frames are paced for a wire that is slower by 1 / 2^this, or 488 ppm. */
#define WIRE_TOLERANCE_SHIFT 11

/* STAMP_SCHEDULED: no frame is given a time less than this many schedule_margins ahead. */
#define LEAST_MARGINS_AHEAD 2

enum port_kind { PORT_SIM, PORT_KERNEL, PORT_XDP, PORT_PCI, PORT_VIRTUAL };

enum stamp_source { STAMP_SOFTWARE, STAMP_KERNEL, STAMP_LATCHED, STAMP_SCHEDULED, STAMP_HARDWARE };

struct port_config {
    const char *name;    /* as the user wrote it */
    unsigned queues;     /* wanted; the port may give fewer */
    unsigned max_frame;  /* the longest frame to be sent, FCS included; 0 for whatever it can */
    bool sends_tests;    /* its send stamps matter */
    bool receives_tests; /* its receive stamps matter */
    bool loopback;       /* frames come back inside the NIC if it can, else in software */
    bool mirror; /* sends nothing and sees every frame, this host's too; maybe only headers */
    enum timestamps timestamps;
    enum peer far_end;       /* what sits at the far end of a simulated link */
    uint64_t seed;           /* for a simulated link that names none */
    uint64_t link_speed_bps; /* to force; 0 leaves it to the link's negotiation */
    enum fec fec;            /* likewise, with FEC_AUTO */
    bool tagged;             /* frames with VLAN tags may arrive */
};

struct port_info {
    char name[SETTINGS_TEXT_SIZE];
    char driver[32];
    char nic[64]; /* the model, or its PCI vendor and device as "8086:1592"; empty if unknown */
    char firmware[64];  /* its version; empty if unknown */
    char interface[16]; /* the kernel's name for a PORT_KERNEL or PORT_XDP */
    enum port_kind kind;
    struct mac_address mac;
    int numa_node;
    unsigned queues;
    unsigned max_frame;    /* untagged, FCS included. Such a frame always fits one mbuf */
    unsigned min_rx_burst; /* port_receive() must ask for a multiple of this */
    uint64_t speed_bps;    /* 0 if unknown */
    const char *fec;       /* in use: "off", "baser", "rs" or "llrs"; NULL if unknown */
    bool has_wire;         /* frames really take their time at speed_bps */
    bool exact_wire;    /* simulated: to the nanosecond, so WIRE_TOLERANCE_SHIFT does not apply */
    unsigned extra_gap; /* bytes that it leaves between frames, beyond the standard's 12 */
    unsigned tx_ring;   /* the frames that a queue holds; 0 if unknown or unlimited */
    /* How long such a NIC may hold an arrival back from software, by its profile. With software
     * receive stamps, port_accuracy.rx_resolution includes it. */
    nanos_t rx_hold;
    bool udp_checksum_offload; /* for RTE_MBUF_F_TX_UDP_CKSUM */
    const char *loopback;      /* with config.loopback: in words, what the loop covers */

    enum stamp_source tx_source;
    enum stamp_source rx_source;
    /* STAMP_SCHEDULED: the NIC must have a frame this long before its time, and takes it as much
     * as schedule_horizon before. */
    nanos_t schedule_margin;
    nanos_t schedule_horizon;
    bool never_late; /* simulated: a frame keeps its time even if it is handed over after it */
};

/* Totals since the port was opened. */
struct port_counters {
    uint64_t rx_dropped; /* reached the port, but the tester had no room for them */
    uint64_t rx_errors;  /* bad FCS or length */
    uint64_t tx_dropped; /* accepted by port_send(), then dropped inside this host */
    uint64_t rx_stamps_missing;
    uint64_t rx_stamps_rejected; /* out of range */
    uint64_t tx_stamps_missing;
    uint64_t tx_stamps_rejected; /* stale or out of range */
    uint64_t schedule_missed;    /* by the driver's count, which misses most */
    uint64_t tx_backlogs;  /* times that frames were found queued in the NIC after their stamps */
    uint64_t pause_frames; /* PAUSE and priority flow control frames, sent or received */
    uint64_t clock_faults; /* times that its stamp clock stepped or stopped */
};

/* The terms of RFC 7679 3.7 that a port knows. A term that it does not is NANOS_UNDEFINED. */
struct port_accuracy {
    nanos_t tx_resolution;
    nanos_t rx_resolution;
    nanos_t clock_error; /* the worst bound so far on its stamp clock against the timeline */
    double rate_error;   /* the same for that clock's rate, as a fraction */
    /* Sampled from the latch: hardware less software send time, as the median, and the larger of
     * the 2.5th and 97.5th percentile deviations from it. */
    uint64_t latch_samples;
    nanos_t latch_correction;
    nanos_t latch_spread;
    nanos_t latch_doubt; /* how far that median may be from the true one; 0 without a latch */
};

struct port;

/* The fast path's handle. Back ends embed it in their own queue state. */
struct port_queue {
    uint16_t (*receive)(struct port_queue *queue, struct rte_mbuf **frames, uint16_t most);
    uint16_t (*send)(struct port_queue *queue, struct rte_mbuf **frames, uint16_t count,
                     nanos_t now);
    void (*rx_stamps)(struct port_queue *queue, struct rte_mbuf *const *frames, uint16_t count,
                      nanos_t now, nanos_t *stamps);
    nanos_t (*schedule)(struct port_queue *queue, struct rte_mbuf *frame, nanos_t time,
                        bool follows);
    uint16_t (*tx_stamps)(struct port_queue *queue, nanos_t *stamps, uint16_t most);
    bool (*tx_behind)(struct port_queue *queue, uint32_t newer, bool declined, nanos_t now);
    struct rte_mempool *pool;      /* for every frame that is sent */
    _Atomic nanos_t tx_correction; /* STAMP_LATCHED: add this to a software send stamp */
};

/* Returns once the link is up and the stamp sources have been checked. With a max_frame of 0, as
 * for a reflector, a DPDK device opens without link too. A second simulated port is cabled to the
 * first. */
struct port *port_open(const struct port_config *config, struct warnings *warnings,
                       struct error *err);

/* As port_open(), for ports that may be cabled to each other, or share a clock. Opens all or
 * none. */
int ports_open(const struct port_config *configs, unsigned count, struct port **ports,
               struct warnings *warnings, struct error *err);
void port_close(struct port *port);

const struct port_info *port_info(const struct port *port);
struct port_queue *port_queue(struct port *port, unsigned index);

/* Refits the port's clock and reads its latch. Call it every few milliseconds. */
void port_poll(struct port *port);
bool port_link_up(struct port *port);

/* Whether the link is now up at another speed than port_info() has, as after a start without link.
 * port_reconnect() then repeats the last steps of opening, while no thread uses the port's queues.
 */
bool port_link_changed(struct port *port);
int port_reconnect(struct port *port, struct warnings *warnings, struct error *err);

/* The most frames of this size, FCS included, that a port with a wire sends in a second. */
double port_max_pps(const struct port_info *info, double frame_size);

struct port_counters port_counters(struct port *port);
struct port_accuracy port_accuracy(struct port *port);

/* As in port_info.fec; NULL for FEC_AUTO. */
const char *fec_name(enum fec fec);

/* "software", "kernel", "latched", "scheduled" or "hardware". */
const char *stamp_source_name(enum stamp_source source);

/* Frames without FCS, each in one mbuf. RTE_MBUF_F_RX_L4_CKSUM_NONE marks one whose checksum the
 * sending kernel left unfinished, and RTE_MBUF_F_RX_VLAN_STRIPPED one whose outer tag was taken
 * off into vlan_tci. Returning 0 means that everything that had arrived has been returned. */
static inline uint16_t port_receive(struct port_queue *queue, struct rte_mbuf **frames,
                                    uint16_t most)
{
    return queue->receive(queue, frames, most);
}

/* Unless rx_source is STAMP_SOFTWARE: the receive time of each frame just received, or
 * NANOS_UNDEFINED where the stamp is missing or implausible. now was read after the burst. */
static inline void port_rx_stamps(struct port_queue *queue, struct rte_mbuf *const *frames,
                                  uint16_t count, nanos_t now, nanos_t *stamps)
{
    queue->rx_stamps(queue, frames, count, now, stamps);
}

/* Takes the first frames and returns how many; the rest stay the caller's. now is their software
 * stamp, without tx_correction. */
static inline uint16_t port_send(struct port_queue *queue, struct rte_mbuf **frames, uint16_t count,
                                 nanos_t now)
{
    return queue->send(queue, frames, count, now);
}

/* For STAMP_SCHEDULED, before port_send(): asks for the frame to leave at time, and returns its
 * stamp. That is time, or the scheduler's next step unless the frame `follows` another without a
 * pause. Times must ascend, and frames must not overlap on the wire. */
static inline nanos_t port_schedule(struct port_queue *queue, struct rte_mbuf *frame, nanos_t time,
                                    bool follows)
{
    return queue->schedule(queue, frame, time, follows);
}

/* Where queue->tx_behind is set, for the sending thread: whether the NIC is behind the frames'
 * stamps. All frames but the last `newer` should have left by now. `declined` says that port_send()
 * has turned frames down since the last call. */
static inline bool port_tx_behind(struct port_queue *queue, uint32_t newer, bool declined,
                                  nanos_t now)
{
    return queue->tx_behind(queue, newer, declined, now);
}

/* Whether send stamps come back after the frames have left (STAMP_KERNEL, STAMP_HARDWARE). */
static inline bool port_stamps_later(const struct port_queue *queue)
{
    return queue->tx_stamps != NULL;
}

/* The most frames whose stamps can be outstanding: port_send() declines more. */
#define PORT_MAX_AWAITED 4096

/* If port_stamps_later(), every frame that port_send() took gives exactly one stamp here, in the
 * order of sending: NANOS_UNDEFINED if none came in time. */
static inline uint16_t port_tx_stamps(struct port_queue *queue, nanos_t *stamps, uint16_t most)
{
    return queue->tx_stamps(queue, stamps, most);
}

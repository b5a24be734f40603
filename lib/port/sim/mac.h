/* The sending half of a simulated NIC that is less than ideal: a ring of finite size, which the
 * wire empties at the pace of its own oscillator. Nothing here knows what the pacer assumes. */
#pragma once

#include "port/sim/options.h"

struct sim_mac {
    double byte_nanos;
    unsigned overhead;     /* bytes of each frame beyond its length: FCS, preamble and gap */
    unsigned ring;         /* 0 for an ideal NIC, which leaves all this to path_depart() */
    unsigned report_batch; /* frames that have left are reported this many at a time */
    nanos_t latency;       /* the most from a hand-over to the wire, without a queue */

    nanos_t free; /* with free_fraction: when the last frame and its gap are over */
    double free_fraction;
    uint64_t taken;
    uint64_t gone;
    nanos_t ends[SIM_MAX_TX_RING];
};

void sim_mac_init(struct sim_mac *mac, const struct sim_nic_options *options, double speed_bps);

/* The frames in the ring as its driver would see them: taken, and not yet reported as sent. */
unsigned sim_mac_pending(struct sim_mac *mac, nanos_t now);

/* Takes a frame that may leave from `ready` on, and returns when its first bit does. */
nanos_t sim_mac_depart(struct sim_mac *mac, nanos_t ready, unsigned length);

/* What `sim:nic=` names: a NIC's ways, as far as its DPDK driver shows them. They are written here
 * and not read from its profile, so that a profile which is wrong gives wrong stamps in a test. */
#pragma once

#include "port/profile.h"

struct sim_preset {
    const char *name;
    const char *model;
    const char *driver; /* chooses the profile */
    bool rx_stamps;
    enum profile_tx_stamps tx_stamps;
    nanos_t schedule_step;
    bool step_is_profiles; /* the scheduler's step comes from the profile's schedule_step */
    bool rounds_down;      /* and times every frame, with or without the mbuf's flag */
    unsigned tx_ring;
    unsigned tx_report_batch;
    unsigned gap_at_2500; /* bytes between frames at 2.5 Gbit/s; 0 for the standard's */
    unsigned rx_batch;
    bool rx_batch_is_settable; /* by the queue's write-back threshold */
    nanos_t rx_hold;
};

/* NULL for another name. */
const struct sim_preset *sim_preset_find(const char *name);

#define SIM_PRESET_NAMES "cx6dx, cx7, e810, e830, x710, i210 or i226"

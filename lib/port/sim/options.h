/* What follows "sim:" in a port's name. docs/ports.md describes each option. */
#pragma once

#include <stdbool.h>

#include "base/quantity.h"
#include "port/sim/presets.h"

#define SIM_MAX_RANGES 32
#define SIM_MAX_TX_RING 16384
#define SIM_UNSET (-1)

/* Test packets by their place on the path, from 0. */
struct sim_ranges {
    struct {
        int64_t first;
        int64_t last;
    } ranges[SIM_MAX_RANGES];
    unsigned count;
};

/* Counted from the first test packet. Empty if all zeros. */
struct sim_window {
    nanos_t from;
    nanos_t to;
};

/* A bucket's depth: `time` at its rate, or else `amount` bytes (packets, for a rate in packets). */
struct sim_depth {
    nanos_t time;
    int64_t amount;
};

/* One direction. A rate of value 0 is none. */
struct sim_path_options {
    nanos_t delay;
    nanos_t jitter;
    double loss;
    int64_t loss_burst; /* the mean length of a run of losses; 0 for independent ones */
    double duplicate;
    double reorder;
    double corrupt;
    struct sim_ranges drop;
    int64_t drop_every;
    struct sim_ranges swap;
    int64_t replay;
    int64_t replay_after;
    struct sim_window outage;
    struct rate police;
    struct rate police_excess;
    struct sim_depth police_burst;
    int64_t police_yellow;
    struct rate bottleneck;
    struct sim_depth buffer;
    int64_t mtu;
    int64_t hops;
    int64_t dscp;
    int64_t ecn;
    int64_t push_vlan;
    bool pop_vlan;
};

struct sim_far_options {
    nanos_t offset;
    nanos_t hold;
    nanos_t tick;
    nanos_t error;   /* what it admits to, beyond its tick */
    nanos_t restart; /* after the first test packet; 0 for never */
    bool stateless;
    bool unsynchronized;
};

struct sim_link_options {
    struct sim_path_options paths[2]; /* forward, reverse */
    struct sim_far_options far;
    struct rate speed;
    struct sim_window down;
    nanos_t stamp_bias;
    nanos_t stamp_noise;
    int64_t seed;
};

struct sim_nic_options {
    const struct sim_preset *preset; /* or NULL */
    enum profile_tx_stamps mode;
    double drift; /* ppm */
    nanos_t horizon;
    bool strict;
    nanos_t tx_latency;
    nanos_t tx_jitter;
    double missing_stamps;
    double wild_stamps;
    double stale_latch;
    double rx_overflow;
    struct rate rx_limit;
    int64_t rx_ring;
    /* What is 0 here comes from the preset, or is as in an ideal NIC: see sim_options_complete().
     */
    nanos_t schedule_step;
    nanos_t schedule_phase;
    int64_t tx_ring;
    double wire_drift; /* ppm */
    int64_t frame_gap;
    int64_t rx_batch;
    nanos_t rx_hold;
};

struct sim_options {
    struct sim_link_options link;
    struct sim_nic_options nic;
};

/* The NIC's options come from text alone. The link's come from the other port's text too, which
 * is empty where there is no other. */
int sim_options_parse(const char *text, const char *other, struct sim_options *options,
                      struct error *err);

/* Fills in the ways that were not given, for a NIC whose driver has this profile. */
void sim_options_complete(struct sim_nic_options *nic, const struct nic_profile *profile,
                          double speed_bps);

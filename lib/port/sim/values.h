/* Readers for the values of the simulated link's options. Each fills the type in its comment. */
#pragma once

#include "port/sim/options.h"

struct sim_limits {
    int64_t least;
    int64_t most;
};

typedef int sim_reader(const char *text, struct sim_limits limits, void *value, struct error *err);

sim_reader sim_read_time;     /* nanos_t, within the limits */
sim_reader sim_read_integer;  /* int64_t, within the limits */
sim_reader sim_read_ppm;      /* double, within the limits */
sim_reader sim_read_fraction; /* double */
sim_reader sim_read_flag;     /* bool; no text means yes */
sim_reader sim_read_mode;     /* the mode and preset of a struct sim_nic_options */
sim_reader sim_read_rate;     /* struct rate */
sim_reader sim_read_speed;    /* struct rate, in bits a second */
sim_reader sim_read_depth;    /* struct sim_depth */
sim_reader sim_read_ranges;   /* struct sim_ranges */
sim_reader sim_read_window;   /* struct sim_window */

/* The simulated link: two paths, and what is at their ends. For the control lcore. */
#pragma once

#include "port/sim/far_end.h"

struct sim_link {
    struct sim_path paths[2];
    struct far_end far;
    struct sim_link_options options;
    struct sim_account account;
    _Atomic nanos_t origin;
    struct sim_path *inbound[2]; /* to each port; port N sends on path N */
    unsigned ports;
    char first_text[SETTINGS_TEXT_SIZE];
};

/* Makes a link for a port with these options, or plugs it into the link of the one that is open.
 * side is 0 for the first port and 1 for the second. */
struct sim_link *sim_link_join(const char *text, const struct port_config *config,
                               struct sim_nic_options *nic, unsigned *side, struct error *err);

/* The last port to leave frees the link. */
void sim_link_leave(struct sim_link *link);

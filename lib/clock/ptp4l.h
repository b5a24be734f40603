/* Asks linuxptp's ptp4l for its state, by management messages (IEEE 1588-2008 clause 15). */
#pragma once

#include <stdbool.h>

#include "base/nanos.h"

struct ptp4l_state {
    char interface[16];     /* of the port that follows a master */
    bool steers_nic;        /* it steers that NIC's clock, and not the system clock */
    nanos_t offset;         /* the steered clock less the master's */
    nanos_t path_delay;     /* the mean of the two directions */
    bool uses_tai;          /* the master's time scale is TAI, not UTC */
    nanos_t tai_less_utc;   /* as the master announces it */
    bool tai_less_utc_sure; /* the master vouches for that */
};

/* False unless a ptp4l answers on this Unix socket in time, and has a port locked to a master. */
bool ptp4l_query(const char *socket_path, struct ptp4l_state *state);

/* The host at the far end of the simulated link. It has every address, answers neighbour discovery
 * and echo requests, and reflects UDP. */
#pragma once

#include "port/sim/path.h"

#define FAR_END_SESSIONS 2048

struct far_session {
    uint64_t key;
    uint64_t last_stamp;
    nanos_t last_seen;
    uint32_t last_seq;
    uint32_t next_seq;
};

struct far_end {
    enum peer kind; /* PEER_SELF if there is none */
    bool restarted;
    struct far_session sessions[FAR_END_SESSIONS];
    uint8_t frame[TAG_SIZE + PATH_MAX_FRAME];
};

/* Sends the answer to a frame, if it has one, along the path back. */
void far_end_answer(struct far_end *far, const struct sim_frame *packet, struct sim_path *back);

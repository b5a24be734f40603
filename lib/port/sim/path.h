/* One direction of the simulated link. What becomes of a frame follows from its wire time, its
 * place in the sequence and the seed, and never from when the host got round to it. */
#pragma once

#include "base/random.h"
#include "port/dpdk/device.h"
#include "port/sim/account.h"
#include "port/sim/bucket.h"
#include "port/sim/delay_line.h"

/* The longest frame on a path, with what the path and the far end may add. */
#define PATH_MAX_FRAME (DEVICE_MAX_FRAME + 64)

struct sim_path {
    struct delay_line line;
    const struct sim_link_options *link;
    const struct sim_path_options *options;
    _Atomic nanos_t *origin; /* when the link's first test packet left; 0 before */
    uint64_t byte_time;
    struct sim_account *account; /* or NULL */
    uint8_t direction;

    /* The sender's. */
    struct random random;
    nanos_t line_free;
    uint32_t line_fraction; /* in units of 2^-32 ns */
    int64_t packets;
    bool in_loss_burst;
    const struct sim_frame *answering; /* while the far end sends its answer to this */
    struct bucket committed;
    struct bucket excess;
    struct bucket queue;
    bool replay_damaged;
    uint16_t replay_length;
    uint8_t replay[PATH_MAX_FRAME];

    /* The receiver's: a frame that waits to be overtaken. */
    _Alignas(RTE_CACHE_LINE_SIZE) struct sim_frame *held;
};

/* Before any frame is sent. direction is 0 for forward and 1 for reverse. */
void path_configure(struct sim_path *path, const struct sim_link_options *link, unsigned direction,
                    _Atomic nanos_t *origin);

bool path_in_window(const struct sim_path *path, struct sim_window window, nanos_t time);

/* Takes the line for a frame that is ready at time, and returns when its first bit leaves. */
nanos_t path_depart(struct sim_path *path, nanos_t time, unsigned length);

/* Sends a frame that has departed. It may be changed, and so may the TAG_SIZE bytes before it. */
void path_send(struct sim_path *path, uint8_t *data, uint16_t length, nanos_t departure);

/* When a frame's last bit is seen to arrive, by a receiver with its bias and noise. */
static inline nanos_t sim_frame_seen_at(const struct sim_frame *packet)
{
    return packet->arrival + packet->stamp_error;
}

/* The next frame if it has been seen by then. Give it back with delay_line_release(). */
struct sim_frame *path_receive(struct sim_path *path, nanos_t until);

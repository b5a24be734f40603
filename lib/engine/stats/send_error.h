/* How closely a stream kept to its schedule. The stats lcore replays the schedule from its seed,
 * so workers need record only the actual times. */
#pragma once

#include "metrics/batch.h"
#include "schedule/anderson_darling.h"
#include "schedule/schedule.h"

/* Errors are counted in bins that are exact up to 256 ns, and under 1% wide beyond. */
#define SEND_ERROR_BINS_PER_OCTAVE 128
#define SEND_ERROR_BINS (57 * SEND_ERROR_BINS_PER_OCTAVE)

struct send_error {
    bool has_schedule;
    struct schedule replay;
    struct poisson_check poisson;
    uint64_t packets;
    nanos_t first; /* send times */
    nanos_t last;
    uint64_t errors; /* packets that had both a schedule and a stamp */
    unsigned __int128 error_sum;
    nanos_t error_max;
    uint64_t bins[SEND_ERROR_BINS];
};

/* For a zeroed struct. schedule is NULL for a stream that has no times laid down in advance. */
void send_error_init(struct send_error *send_error, const struct schedule *schedule);

/* Events must be consecutive, each of at most UINT8_MAX packets. A batch must not be empty. */
void send_error_add(struct send_error *send_error, const struct sent_event *event);
void send_error_add_batch(struct send_error *send_error, const struct sent_batch *batch);

/* Adds another subflow of the same stream, once both have ended. */
void send_error_merge(struct send_error *into, const struct send_error *from);

/* A percentile of the send-time error, rounded up to its bin. NANOS_UNDEFINED if there is none. */
nanos_t send_error_percentile(const struct send_error *send_error, unsigned percent);

/* How many packets left further from their time than tolerance, to the width of a bin. */
uint64_t send_error_count_beyond(const struct send_error *send_error, nanos_t tolerance);

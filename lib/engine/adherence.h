/* How closely a stream kept to its schedule. The stats lcore replays the schedule from its seed,
 * so workers need record only the actual times. */
#pragma once

#include "metrics/batch.h"
#include "schedule/anderson_darling.h"
#include "schedule/schedule.h"

/* Errors are counted in bins that are exact up to 256 ns, and under 1% wide beyond. */
#define ADHERENCE_BINS_PER_OCTAVE 128
#define ADHERENCE_BINS (57 * ADHERENCE_BINS_PER_OCTAVE)

struct adherence {
    bool has_schedule;
    struct schedule replay;
    struct poisson_check poisson;
    uint64_t packets;
    nanos_t first; /* send times */
    nanos_t last;
    uint64_t errors; /* packets that had both a schedule and a stamp */
    unsigned __int128 error_sum;
    nanos_t error_max;
    uint64_t bins[ADHERENCE_BINS];
};

/* For a zeroed struct. schedule is NULL for a stream that has no times laid down in advance. */
void adherence_init(struct adherence *adherence, const struct schedule *schedule);

/* Events follow on, and each is of at most UINT8_MAX packets. A batch is not empty. */
void adherence_add(struct adherence *adherence, const struct sent_event *event);
void adherence_add_batch(struct adherence *adherence, const struct sent_batch *batch);

/* Adds what was seen of another share of the same stream, once both have ended. */
void adherence_merge(struct adherence *into, const struct adherence *from);

/* A percentile of the send-time error, rounded up to its bin. NANOS_UNDEFINED if there is none. */
nanos_t adherence_percentile(const struct adherence *adherence, unsigned percent);

/* How many packets left further from their time than tolerance, to the width of a bin. */
uint64_t adherence_count_beyond(const struct adherence *adherence, nanos_t tolerance);

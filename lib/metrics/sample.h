/* One direction of a stream: its series of intervals, and the whole run that they add up to.
 *
 * Delays go into their interval's distribution alone, which is summarised and merged into the run's
 * when the interval closes. An interval's counts can still grow after that. */
#pragma once

#include "metrics/confidence/batches.h"
#include "metrics/counts.h"
#include "metrics/delay/distribution.h"
#include "metrics/span.h"

/* Intervals are numbered in order from 1. Packets sent before meter_config.from or after
 * meter_config.to have the numbers INTERVAL_BEFORE and INTERVAL_AFTER. */
#define INTERVAL_BEFORE 0
#define INTERVAL_AFTER UINT32_MAX

struct interval {
    struct counts counts;
    struct distribution *delays; /* from its first delay until it closes */
    struct delay_figures figures;
    /* Once closed: each wanted percentile without and with losses, then the count up to each
     * threshold. */
    int64_t values[];
};

struct interval_callback {
    struct interval_watcher watcher;
    const struct meter *meter;
    enum direction direction;
};

struct roll_up;

struct sample {

    uint32_t recent_number; /* saves a look-up for all but the first packet of an interval */
    struct interval *recent;
    nanos_t systematic_error;
    const struct meter_config *config;
    bool *out_of_memory;
    struct delay_batches delay_batches;
    struct loss_batches loss_batches;

    char *intervals; /* from the index `first` on */
    size_t interval_size;
    size_t count;
    size_t capacity;
    size_t closed;
    size_t first;             /* those before have been rolled up, and are gone */
    struct roll_up *roll_up;  /* or NULL */
    struct interval *discard; /* takes what belongs to no interval */

    struct loss_period period; /* the latest, not yet counted; of length 0 if there is none */
    uint32_t period_interval;

    struct distribution delays; /* of the closed intervals */
    struct interval *whole;     /* filled by sample_finish() */
    struct direction_summary summary;
    struct interval_callback callback;
    bool is_part; /* of a merge (merge.h), whose sum alone keeps closed intervals' delays */
};

static inline bool interval_is_inside(uint32_t number)
{
    return number != INTERVAL_BEFORE && number != INTERVAL_AFTER;
}

void sample_init(struct sample *sample, const struct meter_config *config, enum direction direction,
                 bool *out_of_memory);
void sample_free(struct sample *sample);

struct interval *sample_find_interval(struct sample *sample, uint32_t number);
bool sample_open_delays(struct sample *sample, struct interval *interval);

/* Valid until the next call for another interval. */
static inline struct interval *sample_interval(struct sample *sample, uint32_t number)
{
    return number == sample->recent_number ? sample->recent : sample_find_interval(sample, number);
}

static inline struct counts *sample_counts(struct sample *sample, uint32_t number)
{
    return &sample_interval(sample, number)->counts;
}

/* Counts received packets of an open interval, as untimed if raw_delay is undefined. */
static inline void sample_receive(struct sample *sample, uint32_t number, nanos_t raw_delay,
                                  uint64_t count)
{
    struct interval *interval = sample_interval(sample, number);
    nanos_t delay = span_between(sample->systematic_error, raw_delay);

    if (delay == NANOS_UNDEFINED || (!interval->delays && !sample_open_delays(sample, interval))) {
        interval->counts.untimed += count;
        return;
    }
    interval->counts.timed += count;
    delay_batches_add(&sample->delay_batches, delay, count);
    if (delay < 0)
        interval->counts.negative += count;
    if (!distribution_add(interval->delays, delay, count))
        *sample->out_of_memory = true;
}

/* Adds an interval of another sample, whose delays are flushed, to an open one. */
void sample_merge_interval(struct sample *sample, uint32_t number, const struct counts *counts,
                           const struct distribution *delays);

/* Closes the intervals numbered below end. */
void sample_close(struct sample *sample, uint32_t end);

/* Closes the intervals numbered up to last, and fills the summary. */
void sample_finish(struct sample *sample, uint32_t last);

/* The moments of the delays so far. */
struct moments sample_moments(const struct sample *sample);

/* The counts of a closed interval, by its index from 0. One that is gone has no delays, and at most
 * its packet counts. */
struct counts sample_closed_counts(const struct sample *sample, size_t index);
const struct interval *sample_closed_interval(const struct sample *sample, size_t index);

/* How many intervals a finished sample has rolled into each longer one; 1 if it has kept them. */
uint32_t sample_roll_up_factor(const struct sample *sample);

/* Of a finished sample whose factor is above 1: a longer interval by its index from 0, its counts,
 * and the highest loss ratio of the intervals in it. */
const struct interval *sample_rolled_interval(const struct sample *sample, size_t index);
struct counts sample_rolled_counts(const struct sample *sample, size_t index);
double sample_rolled_worst_loss(const struct sample *sample, size_t index);

/* The figures of a closed interval, or of the whole, given its counts. */
struct figures sample_figures(const struct sample *sample, const struct interval *interval,
                              const struct counts *counts);

/* The IEEE 1588 Tx latch holds the send time of one frame. Sampling it again and again shows by how
 * much software stamps are early (Hsource, RFC 7679 3.7.2), and how much that varies. */
#pragma once

#include "port/timestamp/nic_clock.h"

#define LATCH_WINDOW 1024

/* All zeros is a latch without samples. */
struct latch {
    _Atomic bool claimed; /* by one queue, from before it sends until the sample has been read */
    /* The sender owns handed while this is false, and the control lcore while it is true. */
    _Atomic bool armed;
    nanos_t handed;

    /* For the control lcore. */
    nanos_t first_read; /* of the armed sample; 0 before that */
    uint64_t last_ticks;
    uint64_t samples;
    uint64_t missing;
    uint64_t rejected;
    nanos_t window[LATCH_WINDOW]; /* the latest samples */
    nanos_t correction;           /* their median */
    nanos_t spread;               /* the widest 95% deviation of the samples from it so far */
    nanos_t median_error;         /* how far correction may be from the true median, at 95% */
    nanos_t error_sum;            /* of the median_error that held when each sample was sent */
    uint64_t error_count;
};

/* For a sender: whether it may ask for a stamp. It then arms the latch, or else gives it up. */
static inline bool latch_claim(struct latch *latch)
{
    return !atomic_load_explicit(&latch->claimed, memory_order_relaxed) &&
           !atomic_exchange_explicit(&latch->claimed, true, memory_order_acquire);
}

static inline void latch_give_up(struct latch *latch)
{
    atomic_store_explicit(&latch->claimed, false, memory_order_release);
}

/* Whether no sample is awaited. */
static inline bool latch_is_free(const struct latch *latch)
{
    return !atomic_load_explicit(&latch->armed, memory_order_acquire);
}

static inline void latch_arm(struct latch *latch, nanos_t software_stamp)
{
    latch->handed = software_stamp;
    atomic_store_explicit(&latch->armed, true, memory_order_release);
}

/* median_error, averaged over the frames that it has corrected. */
nanos_t latch_mean_error(const struct latch *latch);

/* Takes the armed sample if it has come, or gives it up. True if the correction is new. */
bool latch_poll(struct latch *latch, const struct nic_clock *clock);

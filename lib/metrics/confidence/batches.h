/* A sample's delays and losses, summed over batches of consecutive packets. How much the batches
 * differ shows whether neighbouring packets are alike.
 *
 * A batch holds 2^shift packets. When all BATCHES_MOST are full, neighbours are joined, so memory
 * is fixed and the batches depend on the packets alone, not on how they were handed over. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/nanos.h"

#define BATCHES_MOST 256

struct batch_total {
    double packets;
    double sum;
};

struct batches {
    unsigned count;
    unsigned shift;
    struct batch_total totals[BATCHES_MOST];
};

/* In the order of arrival. All zeros is empty. */
struct delay_batches {
    __int128 open_sum;
    uint64_t open_room; /* how many more delays fill the open batch; 0 before the first */
    nanos_t base;       /* a sum in `full` is of delay - base, which keeps its digits */
    struct batches full;
};

/* In the order of sending, from the first loss on. All zeros is empty. */
struct loss_batches {
    uint64_t first_seq;
    uint64_t end_seq;    /* after the last loss */
    unsigned strands;    /* how many samples were merged, or 0 */
    struct batches lost; /* `packets` is not kept */
};

/* Joins neighbours, so that each batch is twice as long. */
void batches_fold(struct batches *batches);

void delay_batches_fill(struct delay_batches *batches, nanos_t delay, uint64_t count);

/* The fast path: takes `count` delays with this sum, unless they would fill the open batch. */
static inline bool delay_batches_take(struct delay_batches *batches, __int128 sum, uint64_t count)
{
    if (__builtin_expect(count >= batches->open_room, 0))
        return false;
    batches->open_room -= count;
    batches->open_sum += sum;
    return true;
}

static inline void delay_batches_add(struct delay_batches *batches, nanos_t delay, uint64_t count)
{
    if (!delay_batches_take(batches, (__int128)delay * (int64_t)count, count))
        delay_batches_fill(batches, delay, count);
}

/* The full batches, and then the open one. */
struct batches delay_batches_all(const struct delay_batches *batches);

/* Calls come in order of seq. */
void loss_batches_add(struct loss_batches *batches, uint64_t seq, uint64_t count);

/* The batches of a sample of `sent` packets. Those before its first loss are put at the end. */
struct batches loss_batches_all(const struct loss_batches *batches, uint64_t sent);

/* Add a finished strand of a spread stream. Strands run side by side at one rate, so their batches
 * are added place by place. */
void delay_batches_merge(struct delay_batches *into, const struct delay_batches *strand);
void loss_batches_merge(struct loss_batches *into, const struct loss_batches *strand);

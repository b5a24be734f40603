/* The send times that duplicates carry, as the payload of a BLOCK_COPIES (docs/singletons.md).
 *
 * A meter keeps no exact send time of a packet that has arrived, and takes a copy's from the copy.
 * A replay needs the same, to decide as the run did whether the copy came within Tmax. */
#pragma once

#include "metrics/meter.h"
#include "metrics/seq/seqset.h"

#define COPY_TIMES_SIZE 4096
#define COPY_TIME_MAX_SIZE 20

/* Collects the times that belong to one block of events. */
struct copy_times {
    uint64_t end_seq;      /* above every packet that has arrived */
    uint64_t arrivals;     /* in this block since the last one with a time */
    struct seqset skipped; /* recent numbers below end_seq that have yet to arrive */
    bool out_of_memory;    /* harmless: a time too many is stored */
    size_t size;
    uint8_t payload[COPY_TIMES_SIZE + COPY_TIME_MAX_SIZE];
};

void copy_times_init(struct copy_times *times);
void copy_times_free(struct copy_times *times);
void copy_times_begin_block(struct copy_times *times);
void copy_times_out_of_turn(struct copy_times *times, const struct arrival_event *event);

/* For each arrival that goes into the block, which must end once `size` is COPY_TIMES_SIZE. */
static inline void copy_times_note(struct copy_times *times, const struct arrival_event *event)
{
    times->arrivals++;
    if (__builtin_expect(event->seq == times->end_seq, 1))
        times->end_seq += event->count;
    else
        copy_times_out_of_turn(times, event);
}

/* All zeros has no times. */
struct copy_times_reader {
    size_t at;
    size_t size;
    uint64_t until_next; /* counts arrivals down to the one that has the next time, or is 0 */
    uint8_t payload[COPY_TIMES_SIZE + 2 * COPY_TIME_MAX_SIZE];
};

/* False if no writer makes so long a payload. */
bool copy_times_load(struct copy_times_reader *reader, const uint8_t *payload, size_t size);
nanos_t copy_times_take(struct copy_times_reader *reader, nanos_t arrived);

/* The send time of the block's next arrival, or NANOS_UNDEFINED if it has none. */
static inline nanos_t copy_times_next(struct copy_times_reader *reader, nanos_t arrived)
{
    if (reader->until_next == 0 || --reader->until_next > 0)
        return NANOS_UNDEFINED;
    return copy_times_take(reader, arrived);
}

/* Packets that have yet to arrive, in order, with the time at which each was sent.
 *
 * A burst that shares a stamp is one flight. So is a train: consecutive packets of one interval
 * that each have a stamp, of which it keeps only the low 32 bits. At line rate such a list is far
 * larger than a cache, and an outage puts seconds of packets in it. */
#pragma once

#include "base/nanos.h"
#include "metrics/runs.h"

struct sent_run {
    struct run run;
    nanos_t time;
    uint32_t interval;
    bool untimed;
    bool estimated; /* time comes from a mark: see ledger.h */
};

/* A train's stamps never fall, and lie less than this after its time. */
#define TRAIN_SPAN ((uint64_t)1 << 32)

struct flight {
    struct run run;
    nanos_t time;
    uint32_t interval;
    bool untimed;
    bool train;
    uint64_t shift; /* in a train, from a packet's number to the index of its stamp */
};

struct flights {
    struct runs list; /* of struct flight */
    uint32_t *stamps; /* a ring, whose indices count on without end */
    size_t capacity;  /* a power of two */
    uint64_t first_stamp;
    uint64_t end_stamp;
    nanos_t latest; /* the last stamp, whole */
};

void flights_init(struct flights *flights, bool *out_of_memory);
void flights_free(struct flights *flights);

static inline struct flight *flights_first(const struct flights *flights)
{
    return runs_first(&flights->list);
}

/* The address of a stamp. */
static inline uint32_t *flights_stamp(const struct flights *flights, uint64_t index)
{
    return &flights->stamps[index & (flights->capacity - 1)];
}

/* How many slots lie in a row in memory from that of a stamp. */
static inline size_t flights_row(const struct flights *flights, uint64_t index)
{
    return flights->capacity - (index & (flights->capacity - 1));
}

/* For a loop that has passed over `count` stamps from this one, fetches as many further on. */
static inline void flights_prefetch(const struct flights *flights, uint64_t index, size_t count)
{
    for (size_t i = 0; i < count; i += 16)
        __builtin_prefetch(flights_stamp(flights, index + 512 + i));
}

static inline nanos_t train_time(nanos_t first, uint32_t stamp)
{
    return first + (uint32_t)(stamp - (uint32_t)first);
}

/* The packets of a flight from seq on that share its time. */
static inline struct sent_run flights_part(const struct flights *flights,
                                           const struct flight *flight, uint64_t seq)
{
    struct sent_run part = {
        {seq, run_end(&flight->run) - seq}, flight->time, flight->interval, flight->untimed, false};

    if (flight->train) {
        part.run.count = 1;
        part.time = train_time(flight->time, *flights_stamp(flights, seq + flight->shift));
    }
    return part;
}

/* Gives that part for the first packet. False if there is none. */
static inline bool flights_front(const struct flights *flights, struct sent_run *part)
{
    const struct flight *first = flights_first(flights);

    if (first)
        *part = flights_part(flights, first, first->run.seq);
    return first != NULL;
}

/* Adds packets above all the others. False if memory ran out. */
bool flights_add(struct flights *flights, const struct sent_run *sent);

/* The next packets each have one of these times, and times[-1] is that of the last packet added.
 * Adds some of the first, which can join its train and were sent before `until`; returns how many.
 */
size_t flights_extend(struct flights *flights, const nanos_t *times, size_t count, nanos_t until);

/* Gives the packets from seq on that share its time. False if it is not in the list. */
bool flights_find(const struct flights *flights, uint64_t seq, struct sent_run *found);

/* Takes out a packet that is in the list. */
void flights_cut(struct flights *flights, uint64_t seq);

/* Takes the first count packets, which are of one flight. */
static inline void flights_take(struct flights *flights, uint64_t count)
{
    struct flight *first = flights_first(flights);

    if (first->train)
        flights->first_stamp = first->run.seq + count + first->shift;
    if (first->run.count == count)
        runs_pop(&flights->list);
    else
        first->run = (struct run){first->run.seq + count, first->run.count - count};
}

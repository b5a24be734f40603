/* Packets that have yet to arrive, in order, with the time at which each was sent.
 *
 * A burst that shares a stamp is one flight. So is a train: consecutive packets of one interval
 * that each have a stamp, of which it keeps only the low 32 bits. At line rate such a list is far
 * larger than a cache, and an outage puts seconds of packets in it. */
#pragma once

#include "base/nanos.h"
#include "metrics/seq/ranges.h"

struct sent_range {
    struct seq_range range;
    nanos_t time;
    uint32_t interval;
    bool untimed;
    bool estimated; /* time comes from a mark: see sent_log.h */
};

/* A train's stamps never fall, and lie less than this after its time. */
#define TRAIN_SPAN ((uint64_t)1 << 32)

struct sent_train {
    struct seq_range range;
    nanos_t time;
    uint32_t interval;
    bool untimed;
    bool train;
    uint64_t shift; /* in a train, from a packet's number to the index of its stamp */
};

struct in_flight {
    struct ranges list; /* of struct sent_train */
    uint32_t *stamps;   /* a ring, whose indices count on without end */
    size_t capacity;    /* a power of two */
    uint64_t first_stamp;
    uint64_t end_stamp;
    nanos_t latest; /* the last stamp, whole */
};

void in_flight_init(struct in_flight *list, bool *out_of_memory);
void in_flight_free(struct in_flight *list);

static inline struct sent_train *in_flight_first(const struct in_flight *list)
{
    return ranges_first(&list->list);
}

/* The address of a stamp. */
static inline uint32_t *in_flight_stamp(const struct in_flight *list, uint64_t index)
{
    return &list->stamps[index & (list->capacity - 1)];
}

/* How many slots lie in a row in memory from that of a stamp. */
static inline size_t in_flight_row(const struct in_flight *list, uint64_t index)
{
    return list->capacity - (index & (list->capacity - 1));
}

/* For a loop that has passed over `count` stamps from this one, fetches as many further on. */
static inline void in_flight_prefetch(const struct in_flight *list, uint64_t index, size_t count)
{
    for (size_t i = 0; i < count; i += 16)
        __builtin_prefetch(in_flight_stamp(list, index + 512 + i));
}

static inline nanos_t train_time(nanos_t first, uint32_t stamp)
{
    return first + (uint32_t)(stamp - (uint32_t)first);
}

/* The packets of a flight from seq on that share its time. */
static inline struct sent_range in_flight_part(const struct in_flight *list,
                                               const struct sent_train *sent_train, uint64_t seq)
{
    struct sent_range part = {{seq, range_end(&sent_train->range) - seq},
                              sent_train->time,
                              sent_train->interval,
                              sent_train->untimed,
                              false};

    if (sent_train->train) {
        part.range.count = 1;
        part.time = train_time(sent_train->time, *in_flight_stamp(list, seq + sent_train->shift));
    }
    return part;
}

/* Gives that part for the first packet. False if there is none. */
static inline bool in_flight_front(const struct in_flight *list, struct sent_range *part)
{
    const struct sent_train *first = in_flight_first(list);

    if (first)
        *part = in_flight_part(list, first, first->range.seq);
    return first != NULL;
}

/* Adds packets above all the others. False if memory ran out. */
bool in_flight_add(struct in_flight *list, const struct sent_range *sent);

/* The next packets each have one of these times, and times[-1] is that of the last packet added.
 * Adds some of the first, which can join its train and were sent before `until`; returns how many.
 */
size_t in_flight_extend(struct in_flight *list, const nanos_t *times, size_t count, nanos_t until);

/* Gives the packets from seq on that share its time. False if it is not in the list. */
bool in_flight_find(const struct in_flight *list, uint64_t seq, struct sent_range *found);

/* Takes out a packet that is in the list. */
void in_flight_cut(struct in_flight *list, uint64_t seq);

/* Takes the first count packets, which are of one flight. */
static inline void in_flight_take(struct in_flight *list, uint64_t count)
{
    struct sent_train *first = in_flight_first(list);

    if (first->train)
        list->first_stamp = first->range.seq + count + first->shift;
    if (first->range.count == count)
        ranges_pop(&list->list);
    else
        first->range = (struct seq_range){first->range.seq + count, first->range.count - count};
}

/* Packets that have yet to arrive, in order, with the time at which each was sent.
 *
 * An entry is a burst that shares one timestamp, or else is `per_packet`: consecutive packets of
 * one interval that each have their own. Only the low 32 bits of those are kept, in a ring. At line
 * rate such a list is far larger than a cache, and an outage puts seconds of packets in it. */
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

/* A per-packet entry's timestamps never fall, and lie less than this after its time. */
#define ENTRY_MAX_SPAN ((uint64_t)1 << 32)

struct in_flight_entry {
    struct seq_range range;
    nanos_t time;
    uint32_t interval;
    bool untimed;
    bool per_packet;
    uint64_t shift; /* if per_packet: the index of a packet's timestamp is seq + shift */
};

struct in_flight {
    struct ranges entries; /* of struct in_flight_entry */
    uint32_t *stamps;      /* a ring, whose indices count on without end */
    size_t capacity;       /* a power of two */
    uint64_t first_stamp;
    uint64_t end_stamp;
    nanos_t latest; /* the last stamp, whole */
};

void in_flight_init(struct in_flight *list, bool *out_of_memory);
void in_flight_free(struct in_flight *list);

static inline struct in_flight_entry *in_flight_first(const struct in_flight *list)
{
    return ranges_first(&list->entries);
}

/* The address of a stamp. */
static inline uint32_t *in_flight_stamp(const struct in_flight *list, uint64_t index)
{
    return &list->stamps[index & (list->capacity - 1)];
}

/* How many slots lie in a row in memory from that of a stamp. */
static inline size_t in_flight_contiguous(const struct in_flight *list, uint64_t index)
{
    return list->capacity - (index & (list->capacity - 1));
}

/* For a loop that has just used `count` timestamps from index: prefetches as many further on. */
static inline void in_flight_prefetch(const struct in_flight *list, uint64_t index, size_t count)
{
    for (size_t i = 0; i < count; i += 16)
        __builtin_prefetch(in_flight_stamp(list, index + 512 + i));
}

static inline nanos_t extend_stamp(nanos_t first, uint32_t stamp)
{
    return first + (uint32_t)(stamp - (uint32_t)first);
}

/* The packets of an entry from seq on that share its time. */
static inline struct sent_range in_flight_part(const struct in_flight *list,
                                               const struct in_flight_entry *entry, uint64_t seq)
{
    struct sent_range part = {
        {seq, range_end(&entry->range) - seq}, entry->time, entry->interval, entry->untimed, false};

    if (entry->per_packet) {
        part.range.count = 1;
        part.time = extend_stamp(entry->time, *in_flight_stamp(list, seq + entry->shift));
    }
    return part;
}

/* Gives in_flight_part() of the first packet. False if there is none. */
static inline bool in_flight_front(const struct in_flight *list, struct sent_range *part)
{
    const struct in_flight_entry *first = in_flight_first(list);

    if (first)
        *part = in_flight_part(list, first, first->range.seq);
    return first != NULL;
}

/* Adds packets above all the others. False if memory ran out. */
bool in_flight_add(struct in_flight *list, const struct sent_range *sent);

/* The vector fast path of in_flight_add(). `times` has the send times of the next packets, and
 * times[-1] is that of the last one added. Appends to the last entry some leading packets that were
 * sent before `until`, and returns how many. */
size_t in_flight_extend(struct in_flight *list, const nanos_t *times, size_t count, nanos_t until);

/* Gives the packets from seq on that share its time. False if it is not in the list. */
bool in_flight_find(const struct in_flight *list, uint64_t seq, struct sent_range *found);

/* Takes out a packet that is in the list. */
void in_flight_cut(struct in_flight *list, uint64_t seq);

/* Takes the first count packets, which are of one entry. */
static inline void in_flight_take(struct in_flight *list, uint64_t count)
{
    struct in_flight_entry *first = in_flight_first(list);

    if (first->per_packet)
        list->first_stamp = first->range.seq + count + first->shift;
    if (first->range.count == count)
        ranges_pop(&list->entries);
    else
        first->range = (struct seq_range){first->range.seq + count, first->range.count - count};
}

/* An ordered list of disjoint ranges of sequence numbers, cheap to add to at the back and to take
 * from at the front. An item is any struct that begins with a struct seq_range. A call that adds or
 * cuts may move every item. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct seq_range {
    uint64_t seq;
    uint64_t count; /* 0 once ranges_cut() has emptied it; such an item is never the first */
};

struct ranges {
    char *begin; /* the items lie from begin to end, within memory to limit */
    char *end;
    char *memory;
    char *limit;
    size_t item_size;
    size_t empty_items;
    bool *out_of_memory; /* set if memory runs out; a call that adds may then give NULL */
};

void ranges_init(struct ranges *ranges, size_t item_size, bool *out_of_memory);
void ranges_free(struct ranges *ranges);
bool ranges_make_room(struct ranges *ranges);

static inline uint64_t least_of(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t range_end(const struct seq_range *range)
{
    return range->seq + range->count;
}

static inline void *ranges_first(const struct ranges *ranges)
{
    return ranges->begin == ranges->end ? NULL : ranges->begin;
}

static inline void *ranges_last(const struct ranges *ranges)
{
    return ranges->begin == ranges->end ? NULL : ranges->end - ranges->item_size;
}

static inline void *ranges_next(const struct ranges *ranges, void *item)
{
    char *next = (char *)item + ranges->item_size;

    return next == ranges->end ? NULL : next;
}

/* The item before this one; before NULL comes the last. */
static inline void *ranges_previous(const struct ranges *ranges, void *item)
{
    if (!item)
        return ranges_last(ranges);
    return item == ranges->begin ? NULL : (char *)item - ranges->item_size;
}

/* Long lists are written and read in order, but too slowly for the CPU to see a stream in it. */
static inline void ranges_prefetch(const void *item)
{
    /* As an integer, since the address may lie beyond the list. */
    __builtin_prefetch((const void *)((uintptr_t)item + 2048));
}

/* A new last item, for the caller to fill. */
static inline void *ranges_push(struct ranges *ranges)
{
    if (ranges->end == ranges->limit && !ranges_make_room(ranges))
        return NULL;
    ranges_prefetch(ranges->end);
    ranges->end += ranges->item_size;
    return ranges->end - ranges->item_size;
}

static inline void ranges_pop(struct ranges *ranges)
{
    ranges->begin += ranges->item_size;
    while (ranges->empty_items && ((struct seq_range *)ranges->begin)->count == 0) {
        ranges->begin += ranges->item_size;
        ranges->empty_items--;
    }
}

/* A new item in its place for seq, for the caller to fill. */
void *ranges_insert(struct ranges *ranges, uint64_t seq);

/* The item that holds seq, or NULL. */
void *ranges_find(const struct ranges *ranges, uint64_t seq);

/* The first item that ends after seq, or NULL. */
void *ranges_from(const struct ranges *ranges, uint64_t seq);

/* As ranges_from(), and faster if the item is the one that the last call gave, or the next. The
 * caller keeps *hint between calls. */
void *ranges_from_on(const struct ranges *ranges, uint64_t seq, size_t *hint);

/* Takes seq out of the item that holds it. Both remaining parts keep the item's other fields.
 * Gives the first that remains, if any. */
void *ranges_cut(struct ranges *ranges, void *item, uint64_t seq);

/* Drops the items that lie wholly below seq. */
void ranges_drop_below(struct ranges *ranges, uint64_t seq);

#include "metrics/seq/ranges.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define FIRST_CAPACITY 16
#define PAGE_SIZE 4096
#define HUGE_LIST ((size_t)8 << 20)
/* Most searches are for one of the first few items, just after a loss. */
#define NEAR_FRONT 4

void ranges_init(struct ranges *ranges, size_t item_size, bool *out_of_memory)
{
    *ranges = (struct ranges){.item_size = item_size};
    ranges->out_of_memory = out_of_memory;
}

void ranges_free(struct ranges *ranges)
{
    free(ranges->memory);
    ranges_init(ranges, ranges->item_size, ranges->out_of_memory);
}

static size_t used_bytes(const struct ranges *ranges)
{
    return (size_t)(ranges->end - ranges->begin);
}

static uint64_t start_of(const char *item)
{
    return ((const struct seq_range *)item)->seq;
}

/* Faults on small pages would cost a long list more than all else that is done with it. */
static void advise_huge_pages(char *memory, size_t size)
{
    size_t offset = (uintptr_t)memory % PAGE_SIZE;

    /* A block this large is a mapping of its own, which advice on a part of it would split. */
    if (size >= HUGE_LIST)
        madvise(memory - offset, size + offset, MADV_HUGEPAGE);
}

bool ranges_make_room(struct ranges *ranges)
{
    size_t used = used_bytes(ranges);
    size_t capacity = (size_t)(ranges->limit - ranges->memory);

    if (ranges->begin != ranges->memory)
        memmove(ranges->memory, ranges->begin, used);
    if (used >= capacity / 2) {
        size_t larger = capacity ? 2 * capacity : FIRST_CAPACITY * ranges->item_size;
        char *memory = realloc(ranges->memory, larger);

        if (memory) {
            advise_huge_pages(memory, larger);
            ranges->memory = memory;
            capacity = larger;
        } else {
            *ranges->out_of_memory = true;
        }
    }
    ranges->begin = ranges->memory;
    ranges->end = ranges->memory + used;
    ranges->limit = ranges->memory + capacity;
    return used < capacity;
}

/* The first item that starts above seq, or the end. Under reordering no branch on the items could
 * be predicted, so the search has none. */
static char *first_above(const struct ranges *ranges, uint64_t seq)
{
    const size_t size = ranges->item_size;
    char *low = ranges->begin;

    if (low == ranges->end || start_of(ranges->end - size) <= seq)
        return ranges->end;
    if (start_of(low) > seq)
        return low;

    bool near = used_bytes(ranges) > NEAR_FRONT * size && start_of(low + NEAR_FRONT * size) > seq;

    for (size_t count = near ? NEAR_FRONT : used_bytes(ranges) / size; count > 1;
         count -= count / 2) {
        char *middle = low + count / 2 * size;

        low = start_of(middle) <= seq ? middle : low;
    }
    return low + size;
}

void *ranges_insert(struct ranges *ranges, uint64_t seq)
{
    size_t offset = (size_t)(first_above(ranges, seq) - ranges->begin);
    char *last = ranges_push(ranges);

    if (!last)
        return NULL;
    char *item = ranges->begin + offset;
    memmove(item + ranges->item_size, item, (size_t)(last - item));
    return item;
}

void *ranges_from(const struct ranges *ranges, uint64_t seq)
{
    char *above = first_above(ranges, seq);

    if (above == ranges->begin)
        return ranges_first(ranges);
    struct seq_range *range = (struct seq_range *)(above - ranges->item_size);
    return seq < range_end(range) ? range : ranges_next(ranges, range);
}

void *ranges_from_on(const struct ranges *ranges, uint64_t seq, size_t *hint)
{
    struct seq_range *range =
        *hint < used_bytes(ranges) ? (struct seq_range *)(ranges->begin + *hint) : NULL;

    if (!range || range->seq > seq || range_end(range) < seq)
        range = ranges_from(ranges, seq);
    else if (range_end(range) == seq)
        range = ranges_next(ranges, range);
    if (ranges->begin != ranges->end)
        *hint = (size_t)((char *)(range ? range : ranges_last(ranges)) - ranges->begin);
    return range;
}

void *ranges_find(const struct ranges *ranges, uint64_t seq)
{
    struct seq_range *range = ranges_from(ranges, seq);

    return range && range->seq <= seq ? range : NULL;
}

static void sweep(struct ranges *ranges)
{
    char *kept = ranges->begin;

    for (char *item = ranges->begin; item != ranges->end; item += ranges->item_size) {
        if (((struct seq_range *)item)->count == 0)
            continue;
        memmove(kept, item, ranges->item_size);
        kept += ranges->item_size;
    }
    ranges->end = kept;
    ranges->empty_items = 0;
}

/* Emptied items are swept out together, so that filling many holes takes linear time. */
static void remove_item(struct ranges *ranges, struct seq_range *range)
{
    if (range == ranges_first(ranges)) {
        ranges_pop(ranges);
        return;
    }
    range->count = 0;
    if (++ranges->empty_items * ranges->item_size > used_bytes(ranges) / 2)
        sweep(ranges);
}

static void *cut_in_two(struct ranges *ranges, uint64_t seq)
{
    struct seq_range *upper = ranges_insert(ranges, seq);

    if (!upper)
        return NULL;
    struct seq_range *lower = (struct seq_range *)((char *)upper - ranges->item_size);
    memcpy(upper, lower, ranges->item_size);
    *upper = (struct seq_range){seq + 1, range_end(lower) - seq - 1};
    lower->count = seq - lower->seq;
    return lower;
}

void *ranges_cut(struct ranges *ranges, void *item, uint64_t seq)
{
    struct seq_range *range = item;

    if (range->count == 1) {
        remove_item(ranges, range);
        return NULL;
    }
    if (seq == range->seq)
        *range = (struct seq_range){seq + 1, range->count - 1};
    else if (seq + 1 == range_end(range))
        range->count--;
    else
        return cut_in_two(ranges, seq);
    return range;
}

void ranges_drop_below(struct ranges *ranges, uint64_t seq)
{
    while (ranges_first(ranges) && range_end(ranges_first(ranges)) <= seq)
        ranges_pop(ranges);
}

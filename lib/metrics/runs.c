#include "metrics/runs.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define FIRST_CAPACITY 16
#define PAGE_SIZE 4096
#define HUGE_LIST ((size_t)8 << 20)
/* Most searches are for one of the first few items, just after a loss. */
#define NEAR_FRONT 4

void runs_init(struct runs *runs, size_t item_size, bool *out_of_memory)
{
    *runs = (struct runs){.item_size = item_size};
    runs->out_of_memory = out_of_memory;
}

void runs_free(struct runs *runs)
{
    free(runs->memory);
    runs_init(runs, runs->item_size, runs->out_of_memory);
}

static size_t used_bytes(const struct runs *runs)
{
    return (size_t)(runs->end - runs->begin);
}

static struct run *item_at(const struct runs *runs, size_t index)
{
    return (struct run *)(runs->begin + index * runs->item_size);
}

/* Faults on small pages would cost a long list more than all else that is done with it. */
static void advise_huge_pages(char *memory, size_t size)
{
    size_t offset = (uintptr_t)memory % PAGE_SIZE;

    /* A block this large is a mapping of its own, which advice on a part of it would split. */
    if (size >= HUGE_LIST)
        madvise(memory - offset, size + offset, MADV_HUGEPAGE);
}

bool runs_make_room(struct runs *runs)
{
    size_t used = used_bytes(runs);
    size_t capacity = (size_t)(runs->limit - runs->memory);

    if (runs->begin != runs->memory)
        memmove(runs->memory, runs->begin, used);
    if (used >= capacity / 2) {
        size_t larger = capacity ? 2 * capacity : FIRST_CAPACITY * runs->item_size;
        char *memory = realloc(runs->memory, larger);

        if (memory) {
            advise_huge_pages(memory, larger);
            runs->memory = memory;
            capacity = larger;
        } else {
            *runs->out_of_memory = true;
        }
    }
    runs->begin = runs->memory;
    runs->end = runs->memory + used;
    runs->limit = runs->memory + capacity;
    return used < capacity;
}

/* How many items start at or below seq. */
static size_t count_up_to(const struct runs *runs, uint64_t seq)
{
    size_t low = 0;
    size_t high = used_bytes(runs) / runs->item_size;

    if (high == 0 || item_at(runs, high - 1)->seq <= seq)
        return high;
    if (high > NEAR_FRONT && item_at(runs, NEAR_FRONT)->seq > seq)
        high = NEAR_FRONT;
    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (item_at(runs, middle)->seq <= seq)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void *runs_insert(struct runs *runs, uint64_t seq)
{
    size_t index = count_up_to(runs, seq);
    char *last = runs_push(runs);

    if (!last)
        return NULL;
    char *item = (char *)item_at(runs, index);
    memmove(item + runs->item_size, item, (size_t)(last - item));
    return item;
}

void *runs_from(const struct runs *runs, uint64_t seq)
{
    size_t index = count_up_to(runs, seq);

    if (index == 0)
        return runs_first(runs);
    struct run *run = item_at(runs, index - 1);
    return seq < run_end(run) ? run : runs_next(runs, run);
}

void *runs_find(const struct runs *runs, uint64_t seq)
{
    struct run *run = runs_from(runs, seq);

    return run && run->seq <= seq ? run : NULL;
}

static void sweep(struct runs *runs)
{
    char *kept = runs->begin;

    for (char *item = runs->begin; item != runs->end; item += runs->item_size) {
        if (((struct run *)item)->count == 0)
            continue;
        memmove(kept, item, runs->item_size);
        kept += runs->item_size;
    }
    runs->end = kept;
    runs->cut_away = 0;
}

/* Emptied items are swept out together, so that filling many holes takes linear time. */
static void remove_item(struct runs *runs, struct run *run)
{
    if (run == runs_first(runs)) {
        runs_pop(runs);
        return;
    }
    run->count = 0;
    if (++runs->cut_away * runs->item_size > used_bytes(runs) / 2)
        sweep(runs);
}

static void cut_in_two(struct runs *runs, uint64_t seq)
{
    struct run *upper = runs_insert(runs, seq);

    if (!upper)
        return;
    struct run *lower = (struct run *)((char *)upper - runs->item_size);
    memcpy(upper, lower, runs->item_size);
    *upper = (struct run){seq + 1, run_end(lower) - seq - 1};
    lower->count = seq - lower->seq;
}

void runs_cut(struct runs *runs, void *item, uint64_t seq)
{
    struct run *run = item;

    if (run->count == 1)
        remove_item(runs, run);
    else if (seq == run->seq)
        *run = (struct run){seq + 1, run->count - 1};
    else if (seq + 1 == run_end(run))
        run->count--;
    else
        cut_in_two(runs, seq);
}

void runs_drop_below(struct runs *runs, uint64_t seq)
{
    while (runs_first(runs) && run_end(runs_first(runs)) <= seq)
        runs_pop(runs);
}

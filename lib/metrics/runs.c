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

static uint64_t start_of(const char *item)
{
    return ((const struct run *)item)->seq;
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

/* The first item that starts above seq, or the end. Under reordering no branch on the items could
 * be predicted, so the search has none. */
static char *first_above(const struct runs *runs, uint64_t seq)
{
    const size_t size = runs->item_size;
    char *low = runs->begin;

    if (low == runs->end || start_of(runs->end - size) <= seq)
        return runs->end;
    if (start_of(low) > seq)
        return low;

    bool near = used_bytes(runs) > NEAR_FRONT * size && start_of(low + NEAR_FRONT * size) > seq;

    for (size_t count = near ? NEAR_FRONT : used_bytes(runs) / size; count > 1;
         count -= count / 2) {
        char *middle = low + count / 2 * size;

        low = start_of(middle) <= seq ? middle : low;
    }
    return low + size;
}

void *runs_insert(struct runs *runs, uint64_t seq)
{
    size_t offset = (size_t)(first_above(runs, seq) - runs->begin);
    char *last = runs_push(runs);

    if (!last)
        return NULL;
    char *item = runs->begin + offset;
    memmove(item + runs->item_size, item, (size_t)(last - item));
    return item;
}

void *runs_from(const struct runs *runs, uint64_t seq)
{
    char *above = first_above(runs, seq);

    if (above == runs->begin)
        return runs_first(runs);
    struct run *run = (struct run *)(above - runs->item_size);
    return seq < run_end(run) ? run : runs_next(runs, run);
}

void *runs_from_on(const struct runs *runs, uint64_t seq, size_t *hint)
{
    struct run *run = *hint < used_bytes(runs) ? (struct run *)(runs->begin + *hint) : NULL;

    if (!run || run->seq > seq || run_end(run) < seq)
        run = runs_from(runs, seq);
    else if (run_end(run) == seq)
        run = runs_next(runs, run);
    if (runs->begin != runs->end)
        *hint = (size_t)((char *)(run ? run : runs_last(runs)) - runs->begin);
    return run;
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

static void *cut_in_two(struct runs *runs, uint64_t seq)
{
    struct run *upper = runs_insert(runs, seq);

    if (!upper)
        return NULL;
    struct run *lower = (struct run *)((char *)upper - runs->item_size);
    memcpy(upper, lower, runs->item_size);
    *upper = (struct run){seq + 1, run_end(lower) - seq - 1};
    lower->count = seq - lower->seq;
    return lower;
}

void *runs_cut(struct runs *runs, void *item, uint64_t seq)
{
    struct run *run = item;

    if (run->count == 1) {
        remove_item(runs, run);
        return NULL;
    }
    if (seq == run->seq)
        *run = (struct run){seq + 1, run->count - 1};
    else if (seq + 1 == run_end(run))
        run->count--;
    else
        return cut_in_two(runs, seq);
    return run;
}

void runs_drop_below(struct runs *runs, uint64_t seq)
{
    while (runs_first(runs) && run_end(runs_first(runs)) <= seq)
        runs_pop(runs);
}

/* An ordered list of disjoint runs of sequence numbers, cheap to add to at the back and to take
 * from at the front. An item is any struct that begins with a struct run. A call that adds or cuts
 * may move every item. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct run {
    uint64_t seq;
    uint64_t count; /* 0 once cut away; such an item is never the first */
};

struct runs {
    char *begin; /* the items lie from begin to end, within memory to limit */
    char *end;
    char *memory;
    char *limit;
    size_t item_size;
    size_t cut_away;
    bool *out_of_memory; /* set if memory runs out; a call that adds may then give NULL */
};

void runs_init(struct runs *runs, size_t item_size, bool *out_of_memory);
void runs_free(struct runs *runs);
bool runs_make_room(struct runs *runs);

static inline uint64_t least_of(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t run_end(const struct run *run)
{
    return run->seq + run->count;
}

static inline void *runs_first(const struct runs *runs)
{
    return runs->begin == runs->end ? NULL : runs->begin;
}

static inline void *runs_last(const struct runs *runs)
{
    return runs->begin == runs->end ? NULL : runs->end - runs->item_size;
}

static inline void *runs_next(const struct runs *runs, void *item)
{
    char *next = (char *)item + runs->item_size;

    return next == runs->end ? NULL : next;
}

/* The item before this one; before NULL comes the last. */
static inline void *runs_previous(const struct runs *runs, void *item)
{
    if (!item)
        return runs_last(runs);
    return item == runs->begin ? NULL : (char *)item - runs->item_size;
}

/* Long lists are written and read in order, but too slowly for the CPU to see a stream in it. */
static inline void runs_prefetch(const void *item)
{
    /* As an integer, since the address may lie beyond the list. */
    __builtin_prefetch((const void *)((uintptr_t)item + 2048));
}

/* A new last item, for the caller to fill. */
static inline void *runs_push(struct runs *runs)
{
    if (runs->end == runs->limit && !runs_make_room(runs))
        return NULL;
    runs_prefetch(runs->end);
    runs->end += runs->item_size;
    return runs->end - runs->item_size;
}

static inline void runs_pop(struct runs *runs)
{
    runs->begin += runs->item_size;
    while (runs->cut_away && ((struct run *)runs->begin)->count == 0) {
        runs->begin += runs->item_size;
        runs->cut_away--;
    }
}

/* A new item in its place for seq, for the caller to fill. */
void *runs_insert(struct runs *runs, uint64_t seq);

/* The item that holds seq, or NULL. */
void *runs_find(const struct runs *runs, uint64_t seq);

/* The first item that ends after seq, or NULL. */
void *runs_from(const struct runs *runs, uint64_t seq);

/* The same, and faster if it is the item that the last call gave, or the next. `hint` is the
 * caller's to keep for the next. */
void *runs_from_on(const struct runs *runs, uint64_t seq, size_t *hint);

/* Takes seq out of the item that holds it. Both remaining parts keep the item's other fields.
 * Gives the first that remains, if any. */
void *runs_cut(struct runs *runs, void *item, uint64_t seq);

/* Drops the items that lie wholly below seq. */
void runs_drop_below(struct runs *runs, uint64_t seq);

/* A count for every nanosecond value, in pages that exist only where there are values.
 *
 * A page starts as a list of two bytes a value. When that is no smaller, it becomes an array of
 * counters, which widen from one byte to eight as they fill. The memory taken, and so the
 * resolution, depends only on the values held and not on their order. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/nanos.h"

#define PAGE_BITS 12
#define PAGE_BINS (1U << PAGE_BITS)
#define PAGE_INLINE_VALUES 4

struct histogram_page {
    int64_t key; /* the number of its first bin, over PAGE_BINS */
    union {
        uint16_t few[PAGE_INLINE_VALUES];
        uint16_t *list;
        void *counters;
    };
    uint64_t below;  /* once finished: the values in earlier pages */
    uint16_t listed; /* 0 in a vacant slot, and only there */
    uint8_t width;   /* bytes a counter, or 0 while it is a list */
};

struct histogram {
    struct histogram_page *pages; /* a hash table; once finished, in order */
    size_t slots;
    size_t page_count;
    size_t bytes;
    size_t byte_limit;
    unsigned shift; /* a bin is 2^shift ns wide */
};

void histogram_init(struct histogram *histogram, size_t byte_limit);
void histogram_free(struct histogram *histogram);

struct counted_delay {
    nanos_t delay;
    uint64_t count;
};

/* The functions that add or merge return false if memory ran out. histogram_add_offsets() is the
 * fast path of histogram_add_many(), for delays base + offsets[i]. */
bool histogram_add_offsets(struct histogram *histogram, nanos_t base, const int32_t *offsets,
                           size_t count);
bool histogram_add_many(struct histogram *histogram, const struct counted_delay *delays,
                        size_t count);
bool histogram_merge(struct histogram *into, const struct histogram *from);

/* Ends adding, and allows histogram_value_at() and histogram_count_up_to(). Both take a value as
 * the top of its bin. */
void histogram_finish(struct histogram *histogram);

/* The value of this rank, which is from 1 to the number of values. */
nanos_t histogram_value_at(const struct histogram *histogram, uint64_t rank);
uint64_t histogram_count_up_to(const struct histogram *histogram, nanos_t value);

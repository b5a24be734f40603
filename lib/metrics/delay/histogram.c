#include "metrics/delay/histogram.h"

#include <stdlib.h>
#include <string.h>

#include "base/vector.h"

#define LIST_LIMIT (PAGE_BINS / sizeof(uint16_t))
#define FIRST_SLOTS 4
#define FETCHED_COUNTERS 128
/* Two pages of the widest counters must fit, or widening would never end. */
#define MIN_BYTE_LIMIT ((size_t)80 * 1024)

void histogram_init(struct histogram *histogram, size_t byte_limit)
{
    *histogram = (struct histogram){
        .byte_limit = byte_limit < MIN_BYTE_LIMIT ? MIN_BYTE_LIMIT : byte_limit,
    };
}

static bool is_inline(const struct histogram_page *page)
{
    return page->width == 0 && page->listed <= PAGE_INLINE_VALUES;
}

void histogram_free(struct histogram *histogram)
{
    for (size_t i = 0; i < histogram->slots; i++)
        if (!is_inline(&histogram->pages[i]))
            free(histogram->pages[i].counters);
    free(histogram->pages);
    histogram_init(histogram, histogram->byte_limit);
}

static const uint16_t *list_of(const struct histogram_page *page)
{
    return is_inline(page) ? page->few : page->list;
}

/* The heap memory of a list of this length. */
static size_t list_bytes(size_t length)
{
    if (length <= PAGE_INLINE_VALUES)
        return 0;
    return sizeof(uint16_t) << (64 - __builtin_clzll(length - 1));
}

static uint64_t counter_get(const struct histogram_page *page, size_t offset)
{
    switch (page->width) {
    case 1:
        return ((const uint8_t *)page->counters)[offset];
    case 2:
        return ((const uint16_t *)page->counters)[offset];
    case 4:
        return ((const uint32_t *)page->counters)[offset];
    default:
        return ((const uint64_t *)page->counters)[offset];
    }
}

static void counter_set(struct histogram_page *page, size_t offset, uint64_t count)
{
    switch (page->width) {
    case 1:
        ((uint8_t *)page->counters)[offset] = (uint8_t)count;
        break;
    case 2:
        ((uint16_t *)page->counters)[offset] = (uint16_t)count;
        break;
    case 4:
        ((uint32_t *)page->counters)[offset] = (uint32_t)count;
        break;
    default:
        ((uint64_t *)page->counters)[offset] = count;
    }
}

static uint8_t width_for(uint64_t count)
{
    if (count <= UINT16_MAX)
        return count <= UINT8_MAX ? 1 : 2;
    return count <= UINT32_MAX ? 4 : 8;
}

/* Replaces a page's store with counters that hold the same counts as source. */
static bool page_rebuild(struct histogram *histogram, struct histogram_page *page,
                         const struct histogram_page *source, uint8_t width)
{
    struct histogram_page rebuilt = {.key = page->key, .listed = 1, .width = width};

    rebuilt.counters = malloc((size_t)PAGE_BINS * width);
    if (!rebuilt.counters)
        return false;
    for (size_t offset = 0; offset < PAGE_BINS; offset++)
        counter_set(&rebuilt, offset, counter_get(source, offset));
    histogram->bytes += (size_t)PAGE_BINS * width;
    histogram->bytes -= page->width ? (size_t)PAGE_BINS * page->width : list_bytes(page->listed);
    if (!is_inline(page))
        free(page->counters);
    *page = rebuilt;
    return true;
}

static bool list_to_counters(struct histogram *histogram, struct histogram_page *page)
{
    uint16_t counts[PAGE_BINS] = {0};
    const struct histogram_page source = {.counters = counts, .width = sizeof(counts[0])};
    const uint16_t *list = list_of(page);
    uint16_t most = 0;

    for (size_t i = 0; i < page->listed; i++)
        if (++counts[list[i]] > most)
            most = counts[list[i]];
    return page_rebuild(histogram, page, &source, width_for(most));
}

static bool list_append(struct histogram *histogram, struct histogram_page *page, size_t offset,
                        size_t count)
{
    size_t length = page->listed + count;
    uint16_t *list = is_inline(page) ? page->few : page->list;

    if (list_bytes(length) > list_bytes(page->listed)) {
        list = realloc(is_inline(page) ? NULL : page->list, list_bytes(length));
        if (!list)
            return false;
        if (is_inline(page))
            memcpy(list, page->few, sizeof(page->few));
        page->list = list;
        histogram->bytes += list_bytes(length) - list_bytes(page->listed);
    }
    while (page->listed < length)
        list[page->listed++] = (uint16_t)offset;
    return true;
}

static bool page_add(struct histogram *histogram, struct histogram_page *page, size_t offset,
                     uint64_t count)
{
    if (page->width == 0) {
        if (page->listed + count <= LIST_LIMIT)
            return list_append(histogram, page, offset, count);
        if (!list_to_counters(histogram, page))
            return false;
    }
    uint64_t sum = counter_get(page, offset) + count;
    if (width_for(sum) > page->width && !page_rebuild(histogram, page, page, width_for(sum)))
        return false;
    counter_set(page, offset, sum);
    return true;
}

/* Fibonacci hashing, under which neighbouring pages all but never collide. */
static size_t histogram_slot(const struct histogram *histogram, int64_t key)
{
    return (uint64_t)key * 0x9e3779b97f4a7c15 >> (64 - __builtin_ctzll(histogram->slots));
}

/* The page with this key, or the vacant slot for it. */
static struct histogram_page *probe(const struct histogram *histogram, int64_t key)
{
    size_t slot = histogram_slot(histogram, key);

    while (histogram->pages[slot].listed && histogram->pages[slot].key != key)
        slot = (slot + 1) & (histogram->slots - 1);
    return &histogram->pages[slot];
}

static bool grow_table(struct histogram *histogram)
{
    struct histogram_page *old_pages = histogram->pages;
    size_t old_slots = histogram->slots;
    size_t slots = old_slots ? 2 * old_slots : FIRST_SLOTS;
    struct histogram_page *pages = calloc(slots, sizeof(*pages));

    if (!pages)
        return false;
    histogram->pages = pages;
    histogram->slots = slots;
    histogram->bytes += (slots - old_slots) * sizeof(*pages);
    for (size_t i = 0; i < old_slots; i++)
        if (old_pages[i].listed)
            *probe(histogram, old_pages[i].key) = old_pages[i];
    free(old_pages);
    return true;
}

static bool add_to_bin(struct histogram *histogram, int64_t bin, uint64_t count)
{
    int64_t key = bin >> PAGE_BITS;
    struct histogram_page *page = histogram->slots ? probe(histogram, key) : NULL;

    if (!page || !page->listed) {
        if (2 * histogram->page_count >= histogram->slots && !grow_table(histogram))
            return false;
        page = probe(histogram, key);
        page->key = key;
        histogram->page_count++;
    }
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): histogram->pages still holds the table. */
    return page_add(histogram, page, (uint64_t)bin % PAGE_BINS, count);
}

static bool add_page(struct histogram *into, const struct histogram_page *page, unsigned shift)
{
    int64_t first_bin = page->key * (int64_t)PAGE_BINS;
    bool added = true;

    if (page->width == 0) {
        for (size_t i = 0; added && i < page->listed; i++)
            added = add_to_bin(into, (first_bin + list_of(page)[i]) >> shift, 1);
        return added;
    }
    for (unsigned offset = 0; added && offset < PAGE_BINS; offset++) {
        uint64_t count = counter_get(page, offset);

        if (count)
            added = add_to_bin(into, (first_bin + offset) >> shift, count);
    }
    return added;
}

static bool add_pages(struct histogram *into, const struct histogram *from)
{
    for (size_t i = 0; i < from->slots; i++)
        if (from->pages[i].listed && !add_page(into, &from->pages[i], into->shift - from->shift))
            return false;
    return true;
}

static bool widen_to(struct histogram *histogram, unsigned shift)
{
    struct histogram wider = {.byte_limit = histogram->byte_limit, .shift = shift};
    bool added = add_pages(&wider, histogram);

    histogram_free(histogram);
    *histogram = wider;
    return added;
}

static bool fit_limit(struct histogram *histogram)
{
    while (histogram->bytes > histogram->byte_limit)
        if (!widen_to(histogram, histogram->shift + 1))
            return false;
    return true;
}

/* The fast path of add_to_bin(). False if the delay needs a new page or wider counters. */
static inline bool add_in_place(const struct histogram *histogram,
                                const struct counted_delay *delay)
{
    int64_t bin = delay->delay >> histogram->shift;
    size_t offset = (uint64_t)bin % PAGE_BINS;
    const struct histogram_page *page =
        &histogram->pages[histogram_slot(histogram, bin >> PAGE_BITS)];
    uint8_t *narrow = page->counters;
    uint16_t *medium = page->counters;
    uint32_t *wide = page->counters;

    if (page->key != bin >> PAGE_BITS)
        return false;
    if (page->width == 1 && narrow[offset] + delay->count <= UINT8_MAX)
        narrow[offset] += (uint8_t)delay->count;
    else if (page->width == 2 && medium[offset] + delay->count <= UINT16_MAX)
        medium[offset] += (uint16_t)delay->count;
    else if (page->width == 4 && wide[offset] + delay->count <= UINT32_MAX)
        wide[offset] += (uint32_t)delay->count;
    else
        return false;
    return true;
}

bool histogram_add_many(struct histogram *histogram, const struct counted_delay *delays,
                        size_t count)
{
    for (const struct counted_delay *end = delays + count; delays != end; delays++) {
        /* A copy, which the stores to counters cannot alias. */
        const struct histogram table = *histogram;

        while (table.slots && add_in_place(&table, delays))
            if (++delays == end)
                return true;
        if (!add_to_bin(histogram, delays->delay >> histogram->shift, delays->count) ||
            !fit_limit(histogram))
            return false;
    }
    return true;
}

/* Counts some of the first delays, which have counters of this width with room, and returns how
 * many. Fetching all the counters before any is incremented lets their cache misses overlap. */
static inline __attribute__((always_inline)) size_t
increment_counters(const struct histogram *histogram, nanos_t base, const int32_t *offsets,
                   size_t count, uint8_t width)
{
    const struct histogram table = *histogram;
    void *counters[FETCHED_COUNTERS];
    size_t found = 0, incremented = 0;

#pragma GCC unroll 4
    for (; found < count; found++) {
        int64_t bin = base + offsets[found];
        const struct histogram_page *page = &table.pages[histogram_slot(&table, bin >> PAGE_BITS)];

        if (__builtin_expect(page->key != bin >> PAGE_BITS, 0))
            page = probe(histogram, bin >> PAGE_BITS);
        if (__builtin_expect(page->width != width, 0))
            break;
        counters[found] = (char *)page->counters + (uint64_t)bin % PAGE_BINS * width;
        __builtin_prefetch(counters[found], 1);
    }
#pragma GCC unroll 4
    for (; incremented < found; incremented++) {
        struct histogram_page one = {.counters = counters[incremented], .width = width};
        uint64_t was = counter_get(&one, 0);

        if (__builtin_expect(was == ((uint64_t)1 << 8 * width) - 1, 0))
            break;
        counter_set(&one, 0, was + 1);
    }
    return incremented;
}

/* Nothing here is a vector, but the wider targets also have cheaper shifts. */
VECTORISED(size_t, increment_same_width,
           (const struct histogram *histogram, nanos_t base, const int32_t *offsets, size_t count),
           histogram, base, offsets, count)
{
    if (histogram->slots == 0 || histogram->shift > 0)
        return 0;
    count = count < FETCHED_COUNTERS ? count : FETCHED_COUNTERS;
    switch (probe(histogram, (base + *offsets) >> PAGE_BITS)->width) {
    case 1:
        return increment_counters(histogram, base, offsets, count, 1);
    case 2:
        return increment_counters(histogram, base, offsets, count, 2);
    case 4:
        return increment_counters(histogram, base, offsets, count, 4);
    default:
        return 0;
    }
}

bool histogram_add_offsets(struct histogram *histogram, nanos_t base, const int32_t *offsets,
                           size_t count)
{
    for (size_t at = 0; at < count;) {
        size_t incremented = increment_same_width(histogram, base, offsets + at, count - at);

        at += incremented;
        if (incremented == 0 &&
            !histogram_add_many(histogram, &(struct counted_delay){base + offsets[at++], 1}, 1))
            return false;
    }
    return true;
}

bool histogram_merge(struct histogram *into, const struct histogram *from)
{
    if (from->shift > into->shift && !widen_to(into, from->shift))
        return false;
    return add_pages(into, from) && fit_limit(into);
}

/* The values in a page's bins below this offset. */
static uint64_t page_count_below(const struct histogram_page *page, size_t offset)
{
    uint64_t count = 0;

    if (page->width == 0) {
        for (size_t i = 0; i < page->listed; i++)
            count += list_of(page)[i] < offset;
        return count;
    }
    for (size_t i = 0; i < offset; i++)
        count += counter_get(page, i);
    return count;
}

static int compare_pages(const void *a, const void *b)
{
    int64_t first = ((const struct histogram_page *)a)->key;
    int64_t second = ((const struct histogram_page *)b)->key;

    return (first > second) - (first < second);
}

void histogram_finish(struct histogram *histogram)
{
    size_t kept = 0;
    uint64_t below = 0;

    for (size_t i = 0; i < histogram->slots; i++)
        if (histogram->pages[i].listed)
            histogram->pages[kept++] = histogram->pages[i];
    histogram->slots = histogram->page_count = kept;
    if (kept > 1)
        qsort(histogram->pages, kept, sizeof(*histogram->pages), compare_pages);
    for (size_t i = 0; i < kept; i++) {
        histogram->pages[i].below = below;
        below += page_count_below(&histogram->pages[i], PAGE_BINS);
    }
}

nanos_t histogram_value_at(const struct histogram *histogram, uint64_t rank)
{
    const struct histogram_page *page = histogram->pages;
    const struct histogram_page *last = page + histogram->page_count - 1;
    size_t offset = 0;

    while (page != last && page[1].below < rank)
        page++;
    for (size_t step = PAGE_BINS / 2; step; step /= 2)
        if (page->below + page_count_below(page, offset + step) < rank)
            offset += step;

    int64_t bin = page->key * (int64_t)PAGE_BINS + (int64_t)offset;
    return (bin + 1) * ((nanos_t)1 << histogram->shift) - 1;
}

uint64_t histogram_count_up_to(const struct histogram *histogram, nanos_t value)
{
    int64_t end_bin = (value + 1) >> histogram->shift;

    for (size_t i = histogram->page_count; i-- > 0;) {
        const struct histogram_page *page = &histogram->pages[i];

        if (page->key < end_bin >> PAGE_BITS)
            return page->below + page_count_below(page, PAGE_BINS);
        if (page->key == end_bin >> PAGE_BITS)
            return page->below + page_count_below(page, (uint64_t)end_bin % PAGE_BINS);
    }
    return 0;
}

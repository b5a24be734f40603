/* The huge pages that this process could take now. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define HUGE_PAGE_SMALL (UINT64_C(1) << 21)
#define HUGE_PAGE_LARGE (UINT64_C(1) << 30)

struct huge_pages {
    uint64_t small;
    uint64_t large;
    uint64_t small_taken; /* by other processes */
};

/* On one NUMA node, or on all for -1. */
struct huge_pages huge_pages_free(int numa_node);

/* Whether this process may pin only so many bytes, as a NIC's DMA needs them to be. */
bool memory_lock_limit(uint64_t *bytes);

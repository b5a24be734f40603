/* How long frames may have waited in a queue for their software stamps. Each is counted under the
 * time since its queue was last seen empty, which bounds its wait. */
#pragma once

#include "base/nanos.h"

/* Four bins for each power of two. */
#define WAIT_BINS (4 * 64)

static inline unsigned wait_bin(nanos_t wait)
{
    uint64_t span = wait < 4 ? 4 : (uint64_t)wait;
    unsigned shift = 61 - (unsigned)__builtin_clzll(span);

    return 4 * shift + (unsigned)(span >> shift) - 4;
}

/* The longest wait in a bin that wait_bin() can give. */
static inline nanos_t wait_bin_top(unsigned bin)
{
    return (nanos_t)(((uint64_t)(bin % 4 + 5) << bin / 4) - 1);
}

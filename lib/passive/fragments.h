/* Puts fragmented segments together again: their length, since their data is of no interest. */
#pragma once

#include "passive/tcp/segment.h"

#define FRAGMENTS_SLOTS 64

struct fragmented {
    struct segment whole; /* the first fragment once it has come, until then any other */
    nanos_t began;
    uint32_t size; /* of the IP payload; 0 until the last fragment has come */
    uint32_t received;
    bool in_use;
    uint8_t offsets_seen[(UINT16_MAX + 1) / 8 / 8];
};

/* All zeros is an empty table. */
struct fragments {
    struct fragmented slots[FRAGMENTS_SLOTS];
    unsigned oldest;
};

/* The whole segment, timed by this fragment, if this completes it. Valid until the next call. */
const struct segment *fragments_add(struct fragments *fragments, const struct segment *fragment);

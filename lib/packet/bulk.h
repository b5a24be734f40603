/* The two loops whose cost grows with a frame's length, in the widest vectors that the CPU has. */
#pragma once

#include <stdbool.h>

#include "base/random.h"
#include "packet/wire.h"

/* Below this many words of 8 bytes, a plain loop in line is faster. */
#define BULK_WORDS 12

enum bulk_width { BULK_PLAIN, BULK_AVX2, BULK_AVX512 };

struct bulk_loops {
    /* Writes the generator's next numbers, leaving it as it is, and returns their sum. */
    uint64_t (*pad)(uint8_t *at, size_t words, struct random random);
    uint64_t (*sum)(const uint8_t *at, size_t words);
};

/* The widest, chosen when the program starts. Every width gives the same results. */
extern struct bulk_loops bulk;

/* False if this CPU lacks that width. */
bool bulk_loops_of(enum bulk_width width, struct bulk_loops *loops);

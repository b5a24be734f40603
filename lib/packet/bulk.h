/* The two loops whose cost grows with a frame's length, in the widest vectors that the CPU has. */
#pragma once

#include "base/random.h"
#include "packet/wire.h"

/* Below this many words of 8 bytes, a plain loop in line is faster. */
#define BULK_WORDS 12

/* Writes the generator's next numbers, leaving it as it is, and returns their sum. */
uint64_t bulk_pad(uint8_t *at, size_t words, struct random random);
uint64_t bulk_sum(const uint8_t *at, size_t words);

/* The two loops whose cost grows with a frame's length, in the widest vectors that the CPU has. */
#pragma once

#include "packet/wire.h"

/* Below this many words of 8 bytes, a plain loop in line is faster. */
#define PAYLOAD_WORDS 12

/* Writes up to 64 KiB of noise, chosen by a random key, and returns its sum for a checksum. */
uint64_t payload_pad(uint8_t *at, size_t words, uint64_t key);
uint64_t payload_sum(const uint8_t *at, size_t words);

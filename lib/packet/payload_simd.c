#include "packet/payload_simd.h"

#include "base/vector.h"

/* A keyed hash of a counter, in 32 bits because AVX2 has no wider multiplication. In both loops,
 * the halves of each number are added apart, so that no carry keeps the loop from being
 * vectorised. */
VECTORISED(uint64_t, pad_words, (uint8_t * at, size_t words, uint64_t key), at, words, key)
{
    uint32_t counter = (uint32_t)key, sum = 0;

    for (size_t i = 0; i < 2 * words; i++, counter += 0x9e3779b9) {
        uint32_t z = (counter ^ counter >> 16) * 0x7feb352d + (uint32_t)(key >> 32);

        z = (z ^ z >> 15) * 0x846ca68b;
        z ^= z >> 16;
        put_raw32(at + 4 * i, z);
        sum += (z & UINT16_MAX) + (z >> 16);
    }
    return sum;
}

VECTORISED(uint64_t, sum_words, (const uint8_t *at, size_t words), at, words)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < words; i++)
        sum += (raw64(at + 8 * i) & UINT32_MAX) + (raw64(at + 8 * i) >> 32);
    return sum;
}

uint64_t payload_pad(uint8_t *at, size_t words, uint64_t key)
{
    return pad_words(at, words, key);
}

uint64_t payload_sum(const uint8_t *at, size_t words)
{
    return sum_words(at, words);
}

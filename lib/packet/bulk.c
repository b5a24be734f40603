#include "packet/bulk.h"

#include "base/vector.h"

/* The halves of each word are added apart, so that no carry keeps the loops from being vectorised.
 */
VECTORISED(uint64_t, pad_words, (uint8_t * at, size_t words, struct random random), at, words,
           random)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < words; i++) {
        uint64_t word = random_next(&random);

        put_raw64(at + 8 * i, word);
        sum += (word & UINT32_MAX) + (word >> 32);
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

uint64_t bulk_pad(uint8_t *at, size_t words, struct random random)
{
    return pad_words(at, words, random);
}

uint64_t bulk_sum(const uint8_t *at, size_t words)
{
    return sum_words(at, words);
}

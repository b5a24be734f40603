#include "packet/bulk.h"

/* The halves of each word are added apart, so that no carry keeps the loops from being vectorised.
 */
PER_PACKET uint64_t pad_words(uint8_t *at, size_t words, struct random random)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < words; i++) {
        uint64_t word = random_next(&random);

        put_raw64(at + 8 * i, word);
        sum += (word & UINT32_MAX) + (word >> 32);
    }
    return sum;
}

PER_PACKET uint64_t sum_words(const uint8_t *at, size_t words)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < words; i++)
        sum += (raw64(at + 8 * i) & UINT32_MAX) + (raw64(at + 8 * i) >> 32);
    return sum;
}

#define LOOPS(name, ...)                                                                           \
    __VA_ARGS__ static uint64_t pad_##name(uint8_t *at, size_t words, struct random random)        \
    {                                                                                              \
        return pad_words(at, words, random);                                                       \
    }                                                                                              \
    __VA_ARGS__ static uint64_t sum_##name(const uint8_t *at, size_t words)                        \
    {                                                                                              \
        return sum_words(at, words);                                                               \
    }

LOOPS(plain)
#ifdef __x86_64__
LOOPS(avx2, __attribute__((target("avx2"))))
LOOPS(avx512, __attribute__((target("avx512f,avx512dq,avx512vl"))))
#endif

struct bulk_loops bulk;

bool bulk_loops_of(enum bulk_width width, struct bulk_loops *loops)
{
#ifdef __x86_64__
    __builtin_cpu_init();
    /* CPUs from before VBMI2 lower their clock for these vectors, which disturbs send times. */
    if (width == BULK_AVX512 && __builtin_cpu_supports("avx512vbmi2") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) {
        *loops = (struct bulk_loops){pad_avx512, sum_avx512};
        return true;
    }
    if (width == BULK_AVX2 && __builtin_cpu_supports("avx2")) {
        *loops = (struct bulk_loops){pad_avx2, sum_avx2};
        return true;
    }
#endif
    *loops = (struct bulk_loops){pad_plain, sum_plain};
    return width == BULK_PLAIN;
}

__attribute__((constructor)) static void choose_width(void)
{
    if (!bulk_loops_of(BULK_AVX512, &bulk))
        bulk_loops_of(BULK_AVX2, &bulk);
}

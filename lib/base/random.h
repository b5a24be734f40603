/* Seeded pseudo-random numbers: the SplitMix64 generator. Not for secrets. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct random {
    uint64_t state;
};

#define RANDOM_STEP 0x9e3779b97f4a7c15

static inline uint64_t random_next(struct random *random)
{
    uint64_t z = random->state += RANDOM_STEP;

    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

/* Wang Yi's wyrand, for what is drawn for each packet: half the work, but not in vectors. */
static inline uint64_t random_quick(struct random *random)
{
    uint64_t z = random->state += 0xa0761d6478bd642f;
    unsigned __int128 product = (unsigned __int128)z * (z ^ 0xe7037ed1a0b428db);

    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* One seed gives unrelated sequences for different purposes. */
static inline struct random random_seeded(uint64_t seed, uint64_t purpose)
{
    struct random mixer = {seed};

    mixer.state = random_next(&mixer) ^ purpose;
    return (struct random){random_next(&mixer)};
}

/* Uniform in the open interval (0, 1). */
static inline double random_unit(struct random *random)
{
    return ((double)(random_next(random) >> 12) + 0.5) * 0x1p-52;
}

/* Uniform in [0, bound). */
static inline uint64_t random_below(struct random *random, uint64_t bound)
{
    return (uint64_t)(((unsigned __int128)random_next(random) * bound) >> 64);
}

/* True with this probability. A chance of 0 draws no number. */
static inline bool random_chance(struct random *random, double chance)
{
    return chance > 0 && random_unit(random) < chance;
}

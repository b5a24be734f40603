#include "metrics/delay/offsets.h"

#include <stdlib.h>

#include "base/vector.h"

_Static_assert((2 * OFFSETS_SPAN - 1) * OFFSETS_MAX <= INT32_MAX, "sums must fit 32 bits");

struct sums {
    int64_t squares;
    int32_t sum;
    int32_t min;
    int32_t max;
    int32_t change_min;
    int32_t change_max;
    int32_t change_magnitude;
};

VECTORISED(struct sums, sum_offsets, (const int32_t *offsets, size_t count), offsets, count)
{
    int32_t first = offsets[0];
    struct sums sums = {(int64_t)first * first, first, first, first, first, first, abs(first)};

    for (size_t i = 1; i < count; i++) {
        int32_t offset = offsets[i];
        int32_t change = offset - offsets[i - 1];

        sums.squares += (int64_t)offset * offset;
        sums.sum += offset;
        sums.min = offset < sums.min ? offset : sums.min;
        sums.max = offset > sums.max ? offset : sums.max;
        sums.change_min = change < sums.change_min ? change : sums.change_min;
        sums.change_max = change > sums.change_max ? change : sums.change_max;
        sums.change_magnitude += abs(change);
    }
    return sums;
}

bool offsets_count(const struct delay_offsets *delays, size_t count, nanos_t correction,
                   struct counts *counts, struct distribution *distribution)
{
    struct sums sums = sum_offsets(delays->offsets, count);
    nanos_t base = delays->base - correction;
    __int128 sum = (__int128)base * (int64_t)count + sums.sum;
    unsigned __int128 squares = (unsigned __int128)((sum + sums.sum) * base + sums.squares);

    min_max_merge(&counts->ipdv, &(struct min_max){count, sums.change_min, sums.change_max,
                                                   sums.change_magnitude});
    counts->timed += count;
    for (size_t i = 0; base + sums.min < 0 && i < count; i++)
        counts->negative += base + delays->offsets[i] < 0;
    moments_merge(&distribution->moments,
                  &(struct moments){sum, (uint64_t)squares, squares >> 64, count, base + sums.min,
                                    base + sums.max});
    return histogram_add_offsets(&distribution->histogram, base, delays->offsets, count);
}

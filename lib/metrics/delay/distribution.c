#include "metrics/delay/distribution.h"

#include <math.h>

/* Percentages become integers, since in floating point 99.9% of 1000 is a little over 999. */
#define PARTS_PER_PERCENT 10000000
#define PARTS_IN_ALL ((uint64_t)100 * PARTS_PER_PERCENT)

static const struct fine_nanos undefined = {NANOS_UNDEFINED, 0};

void moments_merge(struct moments *into, const struct moments *from)
{
    into->count += from->count;
    into->sum += from->sum;
    into->squares_low += from->squares_low;
    into->squares_high += from->squares_high;
    if (from->min < into->min)
        into->min = from->min;
    if (from->max > into->max)
        into->max = from->max;
}

struct fine_nanos moments_mean(const struct moments *moments)
{
    if (moments->count == 0)
        return undefined;

    __int128 whole = moments->sum / moments->count;
    if (whole * moments->count > moments->sum)
        whole--;
    return (struct fine_nanos){
        (nanos_t)whole,
        (double)(moments->sum - whole * moments->count) / (double)moments->count,
    };
}

/* The squares are moved in integers to the nearest whole number q to the mean, so that nothing
 * large cancels in floating point: sum (d - q)^2 = sum d^2 - N q^2 - 2 q (sum d - N q). */
static double moments_stddev(const struct moments *moments)
{
    if (moments->count == 0)
        return NAN;

    struct fine_nanos mean = moments_mean(moments);
    __int128 count = moments->count;
    __int128 centre = (__int128)mean.whole + (mean.fraction > 0.5);
    __int128 excess = moments->sum - count * centre;
    __int128 square = centre * centre;
    __int128 low = (__int128)moments->squares_low - count * (uint64_t)square - 2 * centre * excess;
    __int128 high = (__int128)moments->squares_high - count * (square >> 64) + (low >> 64);
    long double squares = (long double)high * 0x1p64L + (long double)(uint64_t)low;
    long double offset = (long double)excess / (long double)count;

    return (double)sqrtl(squares / (long double)count - offset * offset);
}

void distribution_init(struct distribution *delays, size_t byte_limit)
{
    delays->moments = MOMENTS_EMPTY;
    delays->batched = 0;
    histogram_init(&delays->histogram, byte_limit);
}

#define SMALL_DELAY_BITS 26
#define SMALL_COUNT_BITS 6

_Static_assert(DISTRIBUTION_BATCH <= 1 << (64 - 2 * SMALL_DELAY_BITS - SMALL_COUNT_BITS),
               "the squares of a batch of small delays must add up within 64 bits");

/* The fast path of the loop in distribution_moments(). If the batch's delays lie close together and
 * its counts are small, the sums about its first delay need only 64 bits. Otherwise it returns
 * false, and adds nothing. */
static bool add_small_batch(struct moments *moments, const struct distribution *delays)
{
    const nanos_t half = (nanos_t)1 << (SMALL_DELAY_BITS - 1);
    uint64_t base = (uint64_t)(delays->batch[0].delay > half ? delays->batch[0].delay - half : 0);
    uint64_t count = 0, sum = 0, squares = 0, counts = 0, min = UINT64_MAX, max = 0;

    for (size_t i = 0; i < delays->batched; i++) {
        uint64_t offset = (uint64_t)delays->batch[i].delay - base;
        uint64_t weight = delays->batch[i].count;

        count += weight;
        counts |= weight;
        sum += offset * weight;
        squares += offset * weight * offset;
        min = offset < min ? offset : min;
        max = offset > max ? offset : max;
    }
    if (max >> SMALL_DELAY_BITS || counts >> SMALL_COUNT_BITS || base >> 48)
        return false;

    unsigned __int128 total = ((unsigned __int128)base * count + 2 * sum) * base + squares;
    moments_merge(moments,
                  &(struct moments){(__int128)base * count + sum, (uint64_t)total, total >> 64,
                                    count, (nanos_t)(base + min), (nanos_t)(base + max)});
    return true;
}

struct moments distribution_moments(const struct distribution *delays)
{
    struct moments moments = delays->moments;

    if (delays->batched == 0 || add_small_batch(&moments, delays))
        return moments;
    for (size_t i = 0; i < delays->batched; i++) {
        nanos_t delay = delays->batch[i].delay;
        uint64_t count = delays->batch[i].count;
        unsigned __int128 square = (unsigned __int128)((__int128)delay * delay);

        moments.count += count;
        moments.sum += (__int128)delay * (int64_t)count;
        moments.squares_low += (unsigned __int128)(uint64_t)square * count;
        moments.squares_high += (square >> 64) * count;
        moments.min = delay < moments.min ? delay : moments.min;
        moments.max = delay > moments.max ? delay : moments.max;
    }
    return moments;
}

bool distribution_flush(struct distribution *delays)
{
    size_t batched = delays->batched;

    delays->moments = distribution_moments(delays);
    delays->batched = 0;
    return histogram_add_many(&delays->histogram, delays->batch, batched);
}

bool distribution_finish(struct distribution *delays)
{
    bool flushed = distribution_flush(delays);

    histogram_finish(&delays->histogram);
    return flushed;
}

/* Undefined beyond the timed packets, where the lost ones lie. */
static nanos_t value_at(const struct distribution *delays, unsigned __int128 rank)
{
    if (rank == 0 || rank > delays->moments.count)
        return NANOS_UNDEFINED;
    if (rank == 1)
        return delays->moments.min;

    nanos_t value = histogram_value_at(&delays->histogram, (uint64_t)rank);
    return value < delays->moments.max ? value : delays->moments.max;
}

/* The sample's size, times received. Untimed packets are taken to be distributed like the timed
 * ones, so the size is sent * timed / received and they do not add to the weight of the lost. */
static unsigned __int128 scaled_size(const struct distribution *delays, uint64_t received,
                                     uint64_t lost)
{
    return (unsigned __int128)(received + lost) * delays->moments.count;
}

static unsigned __int128 divide_up(unsigned __int128 dividend, unsigned __int128 divisor)
{
    return (dividend + divisor - 1) / divisor;
}

/* RFC 2330 11.3, by which the 0th percentile is minus infinity. */
nanos_t distribution_percentile(const struct distribution *delays, double percent,
                                uint64_t received, uint64_t lost)
{
    if (received == 0 || !(percent > 0 && percent <= 100))
        return NANOS_UNDEFINED;

    uint64_t parts = (uint64_t)llround(percent * PARTS_PER_PERCENT);
    return value_at(delays, divide_up(scaled_size(delays, received, lost) * parts,
                                      (unsigned __int128)received * PARTS_IN_ALL));
}

nanos_t distribution_ranked(const struct distribution *delays, uint64_t rank)
{
    return value_at(delays, rank);
}

uint64_t percentile_rank(double percent, uint64_t count)
{
    return (uint64_t)divide_up(
        (unsigned __int128)count * (uint64_t)llround(percent * PARTS_PER_PERCENT), PARTS_IN_ALL);
}

/* RFC 7679 5.2: of an even number of values, the mean of the middle two. */
static struct fine_nanos median(const struct distribution *delays, uint64_t received, uint64_t lost)
{
    if (received == 0)
        return undefined;

    unsigned __int128 size = scaled_size(delays, received, lost);
    unsigned __int128 halves = (unsigned __int128)received * 2;
    nanos_t lower = value_at(delays, divide_up(size, halves));
    nanos_t upper = value_at(delays, size / halves + 1);

    if (lower == NANOS_UNDEFINED || upper == NANOS_UNDEFINED)
        return undefined;
    return (struct fine_nanos){lower + (upper - lower) / 2, (upper - lower) % 2 ? 0.5 : 0};
}

uint64_t distribution_count_up_to(const struct distribution *delays, nanos_t threshold)
{
    if (threshold >= delays->moments.max)
        return delays->moments.count;
    return histogram_count_up_to(&delays->histogram, threshold);
}

struct delay_figures distribution_figures(const struct distribution *delays, uint64_t received,
                                          uint64_t lost)
{
    const struct moments *moments = &delays->moments;

    return (struct delay_figures){
        .min = moments->count ? moments->min : NANOS_UNDEFINED,
        .max = moments->count ? moments->max : NANOS_UNDEFINED,
        .mean = moments_mean(moments),
        .median = median(delays, received, 0),
        .median_with_losses = median(delays, received, lost),
        .stddev = moments_stddev(moments),
        .pdv_max = moments->count ? moments->max - moments->min : NANOS_UNDEFINED,
        .resolution = (nanos_t)1 << delays->histogram.shift,
    };
}

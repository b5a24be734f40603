#include "schedule/schedule.h"

#include "base/vector.h"
#include "schedule/exponential.h"

#define SEED_PURPOSE 0x5c4ed
#define MOST_COUNTED (1U << 22)

/* VECTOR_MAX_COUNT * VECTOR_MAX_PERIOD is below 2^32. */
#define VECTOR_MIN_COUNT 16
#define VECTOR_MAX_COUNT 4096
#define VECTOR_MAX_PERIOD MILLISECOND

struct schedule schedule_poisson(nanos_t t0, double pps, nanos_t trunc, uint64_t seed)
{
    struct schedule schedule = {
        .next = t0,
        .poisson = true,
        .period = trunc == NANOS_UNDEFINED ? NANOS_NEVER : trunc,
        .scale = (uint64_t)(ldexp(SECOND / pps, 64 - EXPONENTIAL_FRACTION_BITS) + 0.5),
        .mean_ns = SECOND / pps,
        .trunc_ns = trunc == NANOS_UNDEFINED ? INFINITY : (double)trunc,
        .random = random_seeded(seed, SEED_PURPOSE),
    };

    /* The process has no memory, so a whole gap from t0 is a fair start. */
    schedule_take(&schedule);
    return schedule;
}

struct schedule schedule_periodic(nanos_t t0, double pps, nanos_t window, uint64_t seed)
{
    struct random random = random_seeded(seed, SEED_PURPOSE);
    /* Rounded up, so that a duration of N periods never holds N + 1 packets. A rate that is not
     * whole may itself have been rounded up, as 0.1 is. */
    long double least_pps = pps == floor(pps) ? pps : pps * (1 - 0x1p-51L);
    unsigned __int128 period = (unsigned __int128)ceill(SECOND * 0x1p32L / least_pps);
    struct schedule schedule = {
        .period = (nanos_t)(period >> 32),
        .period_fraction = (uint64_t)period << 32,
        .mean_ns = SECOND / pps,
        .trunc_ns = INFINITY,
    };

    if (window == NANOS_UNDEFINED)
        window = schedule.period;
    schedule.next = t0 + (nanos_t)random_below(&random, (uint64_t)window);
    return schedule;
}

static inline __attribute__((always_inline)) unsigned take_until(struct schedule *restrict schedule,
                                                                 bool poisson, nanos_t until,
                                                                 unsigned most,
                                                                 nanos_t *restrict times)
{
    const unsigned __int128 period =
        (unsigned __int128)schedule->period << 64 | schedule->period_fraction;
    unsigned __int128 next = (unsigned __int128)schedule->next << 64 | schedule->fraction;
    struct random random = schedule->random;
    const nanos_t *end = times + most;
    nanos_t *time = times;

    do {
        unsigned __int128 gap = period;

        *time++ = (nanos_t)(next >> 64);
        if (poisson) {
            gap = (unsigned __int128)exponential_next(&random) * schedule->scale;
            if (__builtin_expect((nanos_t)(gap >> 64) >= schedule->period, 0))
                gap = period;
        }
        next += gap;
    } while (time != end && (nanos_t)(next >> 64) <= until);
    schedule->next = (nanos_t)(next >> 64);
    schedule->fraction = (uint64_t)next;
    schedule->random = random;
    return (unsigned)(time - times);
}

/* A periodic schedule uses only 32 bits of its fractions, so one word holds a short span. */
VECTORISED(unsigned, take_periods,
           (struct schedule *restrict schedule, unsigned count, nanos_t *restrict times), schedule,
           count, times)
{
    const uint64_t period = (uint64_t)schedule->period << 32 | schedule->period_fraction >> 32;
    const nanos_t first = schedule->next;
    uint64_t span = schedule->fraction >> 32;

    for (size_t i = 0; i < count; i++, span += period)
        times[i] = first + (nanos_t)(span >> 32);
    schedule->next = first + (nanos_t)(span >> 32);
    schedule->fraction = span << 32;
    return count;
}

unsigned schedule_take_until(struct schedule *schedule, nanos_t until, unsigned most,
                             nanos_t *times)
{
    if (schedule->poisson)
        return take_until(schedule, true, until, most, times);
    if (until == NANOS_NEVER && most >= VECTOR_MIN_COUNT && most <= VECTOR_MAX_COUNT &&
        schedule->period < VECTOR_MAX_PERIOD)
        return take_periods(schedule, most, times);
    return take_until(schedule, false, until, most, times);
}

struct schedule schedule_share(struct schedule whole, nanos_t t0, unsigned index, unsigned count)
{
    if (whole.poisson)
        return schedule_poisson(t0, SECOND / (whole.mean_ns * count), NANOS_UNDEFINED,
                                random_seeded(whole.random.state, index).state);

    unsigned __int128 fractions = (unsigned __int128)whole.period_fraction * count;

    while (index-- > 0)
        schedule_take(&whole);
    whole.period = whole.period * count + (nanos_t)(fractions >> 64);
    whole.period_fraction = (uint64_t)fractions;
    whole.mean_ns *= count;
    return whole;
}

double schedule_pps(const struct schedule *schedule)
{
    return SECOND / (schedule->mean_ns * -expm1(-schedule->trunc_ns / schedule->mean_ns));
}

uint64_t schedule_count_before(struct schedule schedule, nanos_t end)
{
    uint64_t count = 0;

    if (schedule.next >= end)
        return 0;
    if (!schedule.poisson) {
        unsigned __int128 period = (unsigned __int128)schedule.period << 32;
        unsigned __int128 span = (unsigned __int128)(end - schedule.next) << 32;

        period += schedule.period_fraction >> 32;
        return (uint64_t)((span - (schedule.fraction >> 32) + period - 1) / period);
    }
    for (; schedule.next < end && count < MOST_COUNTED; count++)
        schedule_take(&schedule);
    if (schedule.next < end)
        count += (uint64_t)((double)(end - schedule.next) / SECOND * schedule_pps(&schedule));
    return count;
}

#include "engine/adherence.h"

#include <stdlib.h>

#include "base/vector.h"

#define OCTAVE_BITS 7
#define FLOAT_BIAS 127
#define FLOAT_FRACTION_BITS 23

void adherence_init(struct adherence *adherence, const struct schedule *schedule)
{
    adherence->first = adherence->last = adherence->error_max = NANOS_UNDEFINED;
    adherence->has_schedule = schedule != NULL;
    if (schedule) {
        adherence->replay = *schedule;
        poisson_check_init(&adherence->poisson, schedule);
    }
}

static unsigned bin_of(uint64_t error)
{
    if (error < 2 * ADHERENCE_BINS_PER_OCTAVE)
        return (unsigned)error;

    unsigned shift = 63 - OCTAVE_BITS - (unsigned)__builtin_clzll(error);

    return shift * ADHERENCE_BINS_PER_OCTAVE + (unsigned)(error >> shift);
}

static nanos_t top_of(unsigned bin)
{
    unsigned shift = bin < ADHERENCE_BINS_PER_OCTAVE ? 0 : bin / ADHERENCE_BINS_PER_OCTAVE - 1;

    return (nanos_t)(((uint64_t)(bin - shift * ADHERENCE_BINS_PER_OCTAVE + 1) << shift) - 1);
}

/* due has the times of the event's packets. Returns the sum of their errors, and raises *worst. */
static inline uint64_t count_errors(uint64_t *restrict bins, const struct sent_event *event,
                                    const nanos_t *restrict due, nanos_t *worst)
{
    /* A stamp from another clock than the worker's can read a little early. */
    nanos_t first = llabs(event->time - due[0]);
    unsigned bin = bin_of((uint64_t)first);
    uint64_t sum = (uint64_t)first;

    *worst = first > *worst ? first : *worst;
    if (event->count == 1) {
        bins[bin]++;
        return sum;
    }

    nanos_t last = event->time - due[event->count - 1];
    if (last >= 0 && bin_of((uint64_t)last) == bin) {
        for (uint32_t i = 1; i < event->count; i++)
            sum += (uint64_t)(event->time - due[i]);
        bins[bin] += event->count;
        return sum;
    }
    *worst = -last > *worst ? -last : *worst;
    bins[bin]++;
    for (uint32_t i = 1; i < event->count; i++) {
        uint64_t error = (uint64_t)llabs(event->time - due[i]);

        sum += error;
        bins[bin_of(error)]++;
    }
    return sum;
}

static void count_packets(struct adherence *adherence, uint64_t packets, nanos_t first,
                          nanos_t last)
{
    if (adherence->packets == 0)
        adherence->first = first;
    adherence->last = last;
    adherence->packets += packets;
}

void adherence_add(struct adherence *adherence, const struct sent_event *event)
{
    nanos_t due[UINT8_MAX];

    count_packets(adherence, event->count, event->time, event->time);
    if (!adherence->has_schedule)
        return;
    schedule_take_until(&adherence->replay, NANOS_NEVER, event->count, due);
    if (!event->untimed) {
        adherence->error_sum += count_errors(adherence->bins, event, due, &adherence->error_max);
        adherence->errors += event->count;
    }
    if (adherence->replay.poisson)
        poisson_check_add(&adherence->poisson, event->time, event->count);
}

struct errors {
    uint64_t sum;
    uint64_t bits; /* all that any of them has */
    int32_t worst;
};

/* Gives the bins of errors below 2^31. They are those of bin_of(), from the exponent and first bits
 * of a float, which a vector can work out. Clearing the next bit keeps it from rounding up. */
VECTORISED(struct errors, bin_errors,
           (const nanos_t *restrict times, const nanos_t *restrict due, int32_t *restrict bins,
            size_t count),
           times, due, bins, count)
{
    struct errors errors = {0};

    for (size_t i = 0; i < count; i++) {
        uint64_t whole = (uint64_t)llabs(times[i] - due[i]);
        int32_t error = (int32_t)(whole & INT32_MAX);
        int32_t below = error < ADHERENCE_BINS_PER_OCTAVE ? error : ADHERENCE_BINS_PER_OCTAVE;
        int32_t above = error - below + ADHERENCE_BINS_PER_OCTAVE;
        union {
            float value;
            int32_t bits;
        } number = {(float)(above & ~(above >> (OCTAVE_BITS + 1)))};

        bins[i] = below + (number.bits >> (FLOAT_FRACTION_BITS - OCTAVE_BITS)) -
                  (FLOAT_BIAS + OCTAVE_BITS) * ADHERENCE_BINS_PER_OCTAVE;
        errors.sum += whole;
        errors.bits |= whole;
        errors.worst = error > errors.worst ? error : errors.worst;
    }
    return errors;
}

/* For a batch in which each packet has its own time. False, with no change, if one is 2 s off. */
static bool add_singles(struct adherence *adherence, const struct sent_batch *batch)
{
    struct schedule replay = adherence->replay;
    _Alignas(64) nanos_t due[BATCH_EVENTS];
    _Alignas(64) int32_t bins[BATCH_EVENTS];
    size_t count = batch->length;

    schedule_take_until(&replay, NANOS_NEVER, (unsigned)count, due);

    struct errors errors = bin_errors(batch->time, due, bins, count);

    if (errors.bits > INT32_MAX)
        return false;
#pragma GCC unroll 8
    for (size_t i = 0; i < count; i++)
        adherence->bins[bins[i]]++;
    for (size_t i = 0; replay.poisson && i < count; i++)
        poisson_check_add(&adherence->poisson, batch->time[i], 1);
    adherence->replay = replay;
    adherence->errors += count;
    adherence->error_sum += errors.sum;
    if (errors.worst > adherence->error_max)
        adherence->error_max = errors.worst;
    return true;
}

void adherence_add_batch(struct adherence *adherence, const struct sent_batch *batch)
{
    struct sent_event event = {0};

    if (!adherence->has_schedule ||
        (batch->packets == batch->length && add_singles(adherence, batch))) {
        count_packets(adherence, batch->packets, batch->time[0], batch->time[batch->length - 1]);
        return;
    }
    for (size_t i = 0; i < batch->length; i++) {
        sent_batch_next(batch, i, &event);
        adherence_add(adherence, &event);
    }
}

void adherence_merge(struct adherence *into, const struct adherence *from)
{
    if (from->packets == 0)
        return;

    /* The sum has ended as far behind its schedule as the worse of the two. */
    nanos_t lag = from->last - from->replay.next;
    if (into->packets > 0 && into->last - into->replay.next > lag)
        lag = into->last - into->replay.next;
    if (into->packets == 0 || from->first < into->first)
        into->first = from->first;
    if (from->last > into->last)
        into->last = from->last;
    into->replay.next = into->last - lag;
    if (from->error_max > into->error_max)
        into->error_max = from->error_max;
    into->packets += from->packets;
    into->errors += from->errors;
    into->error_sum += from->error_sum;
    into->poisson.blocks += from->poisson.blocks;
    into->poisson.failed += from->poisson.failed;
    for (unsigned bin = 0; bin < ADHERENCE_BINS; bin++)
        into->bins[bin] += from->bins[bin];
}

nanos_t adherence_percentile(const struct adherence *adherence, unsigned percent)
{
    uint64_t rank = (adherence->errors * percent + 99) / 100;
    uint64_t seen = 0;

    for (unsigned bin = 0; bin < ADHERENCE_BINS && rank > 0; bin++) {
        seen += adherence->bins[bin];
        if (seen >= rank)
            return top_of(bin) < adherence->error_max ? top_of(bin) : adherence->error_max;
    }
    return NANOS_UNDEFINED;
}

uint64_t adherence_count_beyond(const struct adherence *adherence, nanos_t tolerance)
{
    uint64_t count = 0;

    for (unsigned bin = bin_of((uint64_t)tolerance) + 1; bin < ADHERENCE_BINS; bin++)
        count += adherence->bins[bin];
    return count;
}

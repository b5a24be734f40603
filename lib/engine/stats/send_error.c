#include "engine/stats/send_error.h"

#include <stdlib.h>

#include "base/vector.h"

#define OCTAVE_BITS 7
#define FLOAT_BIAS 127
#define FLOAT_FRACTION_BITS 23

void send_error_init(struct send_error *send_error, const struct schedule *schedule)
{
    send_error->first = send_error->last = send_error->error_max = NANOS_UNDEFINED;
    send_error->has_schedule = schedule != NULL;
    if (schedule) {
        send_error->replay = *schedule;
        poisson_check_init(&send_error->poisson, schedule);
    }
}

static unsigned bin_of(uint64_t error)
{
    if (error < 2 * SEND_ERROR_BINS_PER_OCTAVE)
        return (unsigned)error;

    unsigned shift = 63 - OCTAVE_BITS - (unsigned)__builtin_clzll(error);

    return shift * SEND_ERROR_BINS_PER_OCTAVE + (unsigned)(error >> shift);
}

static nanos_t top_of(unsigned bin)
{
    unsigned shift = bin < SEND_ERROR_BINS_PER_OCTAVE ? 0 : bin / SEND_ERROR_BINS_PER_OCTAVE - 1;

    return (nanos_t)(((uint64_t)(bin - shift * SEND_ERROR_BINS_PER_OCTAVE + 1) << shift) - 1);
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

static void count_packets(struct send_error *send_error, uint64_t packets, nanos_t first,
                          nanos_t last)
{
    if (send_error->packets == 0)
        send_error->first = first;
    send_error->last = last;
    send_error->packets += packets;
}

void send_error_add(struct send_error *send_error, const struct sent_event *event)
{
    nanos_t due[UINT8_MAX];

    count_packets(send_error, event->count, event->time, event->time);
    if (!send_error->has_schedule)
        return;
    schedule_take_until(&send_error->replay, NANOS_NEVER, event->count, due);
    if (!event->untimed) {
        send_error->error_sum += count_errors(send_error->bins, event, due, &send_error->error_max);
        send_error->errors += event->count;
    }
    if (send_error->replay.poisson)
        poisson_check_add(&send_error->poisson, event->time, event->count);
}

struct errors {
    uint64_t sum;
    uint64_t bits; /* the bitwise OR of the errors */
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
        int32_t below = error < SEND_ERROR_BINS_PER_OCTAVE ? error : SEND_ERROR_BINS_PER_OCTAVE;
        int32_t above = error - below + SEND_ERROR_BINS_PER_OCTAVE;
        union {
            float value;
            int32_t bits;
        } number = {(float)(above & ~(above >> (OCTAVE_BITS + 1)))};

        bins[i] = below + (number.bits >> (FLOAT_FRACTION_BITS - OCTAVE_BITS)) -
                  (FLOAT_BIAS + OCTAVE_BITS) * SEND_ERROR_BINS_PER_OCTAVE;
        errors.sum += whole;
        errors.bits |= whole;
        errors.worst = error > errors.worst ? error : errors.worst;
    }
    return errors;
}

/* The fast twin of send_error_add(), for a batch in which each packet has its own time. False, with
 * no change, if an error is 2^31 ns or more. */
static bool add_singles(struct send_error *send_error, const struct sent_batch *batch)
{
    struct schedule replay = send_error->replay;
    _Alignas(64) nanos_t due[BATCH_EVENTS];
    _Alignas(64) int32_t bins[BATCH_EVENTS];
    size_t count = batch->length;

    schedule_take_until(&replay, NANOS_NEVER, (unsigned)count, due);

    struct errors errors = bin_errors(batch->time, due, bins, count);

    if (errors.bits > INT32_MAX)
        return false;
#pragma GCC unroll 8
    for (size_t i = 0; i < count; i++)
        send_error->bins[bins[i]]++;
    for (size_t i = 0; replay.poisson && i < count; i++)
        poisson_check_add(&send_error->poisson, batch->time[i], 1);
    send_error->replay = replay;
    send_error->errors += count;
    send_error->error_sum += errors.sum;
    if (errors.worst > send_error->error_max)
        send_error->error_max = errors.worst;
    return true;
}

void send_error_add_batch(struct send_error *send_error, const struct sent_batch *batch)
{
    struct sent_event event = {0};

    if (!send_error->has_schedule ||
        (batch->packets == batch->length && add_singles(send_error, batch))) {
        count_packets(send_error, batch->packets, batch->time[0], batch->time[batch->length - 1]);
        return;
    }
    for (size_t i = 0; i < batch->length; i++) {
        sent_batch_next(batch, i, &event);
        send_error_add(send_error, &event);
    }
}

void send_error_merge(struct send_error *into, const struct send_error *from)
{
    if (from->packets == 0)
        return;

    /* The merged lag, last - replay.next, is the greater of the two lags. */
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
    for (unsigned bin = 0; bin < SEND_ERROR_BINS; bin++)
        into->bins[bin] += from->bins[bin];
}

nanos_t send_error_percentile(const struct send_error *send_error, unsigned percent)
{
    uint64_t rank = (send_error->errors * percent + 99) / 100;
    uint64_t seen = 0;

    for (unsigned bin = 0; bin < SEND_ERROR_BINS && rank > 0; bin++) {
        seen += send_error->bins[bin];
        if (seen >= rank)
            return top_of(bin) < send_error->error_max ? top_of(bin) : send_error->error_max;
    }
    return NANOS_UNDEFINED;
}

uint64_t send_error_count_beyond(const struct send_error *send_error, nanos_t tolerance)
{
    uint64_t count = 0;

    for (unsigned bin = bin_of((uint64_t)tolerance) + 1; bin < SEND_ERROR_BINS; bin++)
        count += send_error->bins[bin];
    return count;
}

#include "engine/adherence.h"

#include <stdlib.h>

#define OCTAVE_BITS 7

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

void adherence_add(struct adherence *adherence, const struct sent_event *events, size_t count)
{
    const struct sent_event *last = &events[count - 1];
    unsigned packets = (unsigned)(last->seq + last->count - events->seq);
    nanos_t due[ADHERENCE_MAX_PACKETS];

    if (adherence->packets == 0)
        adherence->first = events->time;
    adherence->last = last->time;
    adherence->packets += packets;
    if (!adherence->has_schedule)
        return;

    const nanos_t *next = due;
    nanos_t worst = adherence->error_max;
    uint64_t sum = 0; /* enough for errors of 100 days */

    schedule_take_until(&adherence->replay, NANOS_NEVER, packets, due);
    for (const struct sent_event *event = events; event <= last; next += event++->count) {
        if (event->untimed)
            packets -= event->count;
        else
            sum += count_errors(adherence->bins, event, next, &worst);
    }
    adherence->error_max = worst;
    adherence->errors += packets;
    adherence->error_sum += sum;
    for (size_t i = 0; adherence->replay.poisson && i < count; i++)
        poisson_check_add(&adherence->poisson, events[i].time, events[i].count);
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

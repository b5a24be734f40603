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
    unsigned shift = 63 - OCTAVE_BITS - (unsigned)__builtin_clzll(error | 1U << OCTAVE_BITS);

    return shift * ADHERENCE_BINS_PER_OCTAVE + (unsigned)(error >> shift);
}

static nanos_t top_of(unsigned bin)
{
    unsigned shift = bin < ADHERENCE_BINS_PER_OCTAVE ? 0 : bin / ADHERENCE_BINS_PER_OCTAVE - 1;

    return (nanos_t)(((uint64_t)(bin - shift * ADHERENCE_BINS_PER_OCTAVE + 1) << shift) - 1);
}

/* due has the times of the event's packets. Returns the sum of their errors. */
static inline uint64_t count_errors(struct adherence *restrict adherence,
                                    const struct sent_event *event, const nanos_t *restrict due)
{
    /* A stamp from another clock than the worker's can read a little early. */
    nanos_t first = event->time - due[0], last = event->time - due[event->count - 1];
    nanos_t worst = llabs(first) > llabs(last) ? llabs(first) : llabs(last);
    unsigned bin = bin_of((uint64_t)worst);
    uint64_t sum = 0;

    if (worst > adherence->error_max)
        adherence->error_max = worst;
    if (event->count == 1 || (last >= 0 && bin_of((uint64_t)last) == bin)) {
        for (uint32_t i = 1; i < event->count; i++)
            sum += (uint64_t)(event->time - due[i]);
        adherence->bins[bin] += event->count;
        return sum + (uint64_t)llabs(first);
    }
    for (uint32_t i = 0; i < event->count; i++) {
        uint64_t error = (uint64_t)llabs(event->time - due[i]);

        sum += error;
        adherence->bins[bin_of(error)]++;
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

    unsigned __int128 sum = 0;

    schedule_take_until(&adherence->replay, NANOS_NEVER, packets, due);
    for (const struct sent_event *event = events; event <= last; event++) {
        if (event->untimed)
            packets -= event->count;
        else
            sum += count_errors(adherence, event, due + (event->seq - events->seq));
    }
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

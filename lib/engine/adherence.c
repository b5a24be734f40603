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

static void compare_with_schedule(struct adherence *restrict adherence,
                                  const struct sent_event *restrict events, size_t count)
{
    struct schedule replay = adherence->replay;
    unsigned __int128 sum = 0;
    nanos_t max = adherence->error_max;
    uint64_t errors = 0;

    for (const struct sent_event *event = events; event != events + count; event++) {
        for (uint32_t i = 0; event->untimed && i < event->count; i++)
            schedule_take(&replay);
        for (uint32_t i = 0; !event->untimed && i < event->count; i++, errors++) {
            /* A stamp from another clock than the worker's can read a little early. */
            nanos_t error = llabs(event->time - schedule_take(&replay));

            sum += (uint64_t)error;
            adherence->bins[bin_of((uint64_t)error)]++;
            max = error > max ? error : max;
        }
    }
    adherence->replay = replay;
    adherence->errors += errors;
    adherence->error_sum += sum;
    adherence->error_max = max;
}

void adherence_add(struct adherence *adherence, const struct sent_event *events, size_t count)
{
    const struct sent_event *last = &events[count - 1];

    if (adherence->packets == 0)
        adherence->first = events->time;
    adherence->last = last->time;
    adherence->packets += last->seq + last->count - events->seq;
    if (!adherence->has_schedule)
        return;
    compare_with_schedule(adherence, events, count);
    for (size_t i = 0; adherence->replay.poisson && i < count; i++)
        poisson_check_add(&adherence->poisson, events[i].time, events[i].count);
}

void adherence_merge(struct adherence *into, const struct adherence *from)
{
    if (from->packets == 0)
        return;
    /* The schedule that is kept is the one that ended furthest behind. */
    if (into->packets == 0 || from->replay.next < into->replay.next)
        into->replay = from->replay;
    if (into->packets == 0 || from->first < into->first)
        into->first = from->first;
    if (from->last > into->last)
        into->last = from->last;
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

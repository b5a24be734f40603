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

void adherence_add(struct adherence *adherence, const struct sent_event *event)
{
    if (adherence->packets == 0)
        adherence->first = event->time;
    adherence->last = event->time;
    adherence->packets += event->count;
    if (!adherence->has_schedule)
        return;

    for (uint32_t i = 0; i < event->count; i++) {
        /* A stamp from another clock than the worker's can read a little early. */
        nanos_t error = llabs(event->time - schedule_take(&adherence->replay));

        if (event->untimed)
            continue;
        adherence->errors++;
        adherence->error_sum += (uint64_t)error;
        adherence->bins[bin_of((uint64_t)error)]++;
        if (error > adherence->error_max)
            adherence->error_max = error;
    }
    if (adherence->replay.poisson)
        poisson_check_add(&adherence->poisson, event->time, event->count);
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

#include "metrics/flights.h"

#include <stdlib.h>
#include <string.h>

#include "base/vector.h"
#include "metrics/span.h"

#define FIRST_CAPACITY 16

void flights_init(struct flights *flights, bool *out_of_memory)
{
    *flights = (struct flights){0};
    runs_init(&flights->list, sizeof(struct flight), out_of_memory);
}

void flights_free(struct flights *flights)
{
    runs_free(&flights->list);
    free(flights->stamps);
}

static size_t free_slots(const struct flights *flights)
{
    return flights->capacity - (size_t)(flights->end_stamp - flights->first_stamp);
}

/* Each stamp's slot in the larger ring is in one half or the other, so both halves get them all. */
static bool grow(struct flights *flights)
{
    size_t capacity = flights->capacity ? 2 * flights->capacity : FIRST_CAPACITY;
    uint32_t *stamps = realloc(flights->stamps, capacity * sizeof(*stamps));

    if (!stamps) {
        *flights->list.out_of_memory = true;
        return false;
    }
    memcpy(stamps + flights->capacity, stamps, flights->capacity * sizeof(*stamps));
    flights->stamps = stamps;
    flights->capacity = capacity;
    return true;
}

static bool can_join(const struct flights *flights, const struct flight *last,
                     const struct sent_run *sent)
{
    return last && last->train && run_end(&last->run) == sent->run.seq &&
           last->interval == sent->interval && sent->time >= flights->latest &&
           (uint64_t)sent->time - (uint64_t)last->time < TRAIN_SPAN;
}

bool flights_add(struct flights *flights, const struct sent_run *sent)
{
    struct flight *last = runs_last(&flights->list);
    bool single = sent->run.count == 1 && !sent->untimed;

    if (single && free_slots(flights) == 0 && !grow(flights))
        return false;
    if (single && can_join(flights, last, sent))
        last->run.count++;
    else if ((last = runs_push(&flights->list)))
        *last = (struct flight){
            .run = sent->run,
            .time = sent->time,
            .interval = sent->interval,
            .untimed = sent->untimed,
            .train = single,
            .shift = flights->end_stamp - sent->run.seq,
        };
    if (last && single) {
        *flights_stamp(flights, flights->end_stamp++) = (uint32_t)sent->time;
        flights->latest = sent->time;
    }
    return last != NULL;
}

/* Stores the stamps. False if a time falls. */
VECTORISED(bool, store_stamps,
           (uint32_t *restrict stamps, const nanos_t *restrict times, size_t count), stamps, times,
           count)
{
    uint64_t steps = 0;

    for (size_t i = 0; i < count; i++) {
        stamps[i] = (uint32_t)times[i];
        steps |= (uint64_t)times[i] - (uint64_t)(times - 1)[i];
    }
    return steps < TRAIN_SPAN;
}

size_t flights_extend(struct flights *flights, const nanos_t *times, size_t count, nanos_t until)
{
    struct flight *last = runs_last(&flights->list);

    if (!last || !last->train)
        return 0;

    nanos_t full = time_plus(last->time, TRAIN_SPAN);

    count =
        least_of(count, least_of(free_slots(flights), flights_row(flights, flights->end_stamp)));
    until = until < full ? until : full;
    while (count > 0 && times[count - 1] >= until)
        count /= 2;
    if (!store_stamps(flights_stamp(flights, flights->end_stamp), times, count))
        return 0;
    flights_prefetch(flights, flights->end_stamp, count);
    flights->end_stamp += count;
    flights->latest = times[(ptrdiff_t)count - 1];
    last->run.count += count;
    return count;
}

bool flights_find(const struct flights *flights, uint64_t seq, struct sent_run *found)
{
    const struct flight *flight = runs_find(&flights->list, seq);

    if (flight)
        *found = flights_part(flights, flight, seq);
    return flight != NULL;
}

void flights_cut(struct flights *flights, uint64_t seq)
{
    runs_cut(&flights->list, runs_find(&flights->list, seq), seq);

    const struct flight *first = flights_first(flights);

    if (!first)
        flights->first_stamp = flights->end_stamp;
    else if (first->train)
        flights->first_stamp = first->run.seq + first->shift;
}

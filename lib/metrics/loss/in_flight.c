#include "metrics/loss/in_flight.h"

#include <stdlib.h>
#include <string.h>

#include "base/vector.h"
#include "metrics/span.h"

#define FIRST_CAPACITY 16

void in_flight_init(struct in_flight *list, bool *out_of_memory)
{
    *list = (struct in_flight){0};
    ranges_init(&list->entries, sizeof(struct in_flight_entry), out_of_memory);
}

void in_flight_free(struct in_flight *list)
{
    ranges_free(&list->entries);
    free(list->stamps);
}

static size_t free_slots(const struct in_flight *list)
{
    return list->capacity - (size_t)(list->end_stamp - list->first_stamp);
}

/* Each stamp's slot in the larger ring is in one half or the other, so both halves get them all. */
static bool grow(struct in_flight *list)
{
    size_t capacity = list->capacity ? 2 * list->capacity : FIRST_CAPACITY;
    uint32_t *stamps = realloc(list->stamps, capacity * sizeof(*stamps));

    if (!stamps) {
        *list->entries.out_of_memory = true;
        return false;
    }
    memcpy(stamps + list->capacity, stamps, list->capacity * sizeof(*stamps));
    list->stamps = stamps;
    list->capacity = capacity;
    return true;
}

static bool can_append(const struct in_flight *list, const struct in_flight_entry *last,
                       const struct sent_range *sent)
{
    return last && last->per_packet && range_end(&last->range) == sent->range.seq &&
           last->interval == sent->interval && sent->time >= list->latest &&
           (uint64_t)sent->time - (uint64_t)last->time < ENTRY_MAX_SPAN;
}

bool in_flight_add(struct in_flight *list, const struct sent_range *sent)
{
    struct in_flight_entry *last = ranges_last(&list->entries);
    bool single = sent->range.count == 1 && !sent->untimed;

    if (single && free_slots(list) == 0 && !grow(list))
        return false;
    if (single && can_append(list, last, sent))
        last->range.count++;
    else if ((last = ranges_push(&list->entries)))
        *last = (struct in_flight_entry){
            .range = sent->range,
            .time = sent->time,
            .interval = sent->interval,
            .untimed = sent->untimed,
            .per_packet = single,
            .shift = list->end_stamp - sent->range.seq,
        };
    if (last && single) {
        *in_flight_stamp(list, list->end_stamp++) = (uint32_t)sent->time;
        list->latest = sent->time;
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
    return steps < ENTRY_MAX_SPAN;
}

size_t in_flight_extend(struct in_flight *list, const nanos_t *times, size_t count, nanos_t until)
{
    struct in_flight_entry *last = ranges_last(&list->entries);

    if (!last || !last->per_packet)
        return 0;

    nanos_t full = time_plus(last->time, ENTRY_MAX_SPAN);

    count =
        least_of(count, least_of(free_slots(list), in_flight_contiguous(list, list->end_stamp)));
    until = until < full ? until : full;
    while (count > 0 && times[count - 1] >= until)
        count /= 2;
    if (!store_stamps(in_flight_stamp(list, list->end_stamp), times, count))
        return 0;
    in_flight_prefetch(list, list->end_stamp, count);
    list->end_stamp += count;
    list->latest = times[(ptrdiff_t)count - 1];
    last->range.count += count;
    return count;
}

bool in_flight_find(const struct in_flight *list, uint64_t seq, struct sent_range *found)
{
    const struct in_flight_entry *entry = ranges_find(&list->entries, seq);

    if (entry)
        *found = in_flight_part(list, entry, seq);
    return entry != NULL;
}

void in_flight_cut(struct in_flight *list, uint64_t seq)
{
    ranges_cut(&list->entries, ranges_find(&list->entries, seq), seq);

    const struct in_flight_entry *first = in_flight_first(list);

    if (!first)
        list->first_stamp = list->end_stamp;
    else if (first->per_packet)
        list->first_stamp = first->range.seq + first->shift;
}

#include "control/intervals/partial.h"

#include <stdlib.h>

#include "control/intervals/roll_up.h"
#include "result/json.h"
#include "result/report/doubts.h"
#include "result/result.h"

/* Against an entry's number in a damaged file. */
#define MOST_ENTRIES (1U << 20)

struct partial_entry {
    json_t *stream; /* as it was opened, or NULL */
    nanos_t t0;
    nanos_t interval;
    nanos_t end;     /* of its last interval */
    unsigned factor; /* intervals in each element of `series` */
    json_t *series[DIRECTION_COUNT];
};

struct partial_result {
    json_t *context;
    struct partial_entry *entries;
    unsigned entry_count;
    size_t count; /* of the elements of all series */
    size_t most;
};

struct partial_result *partial_create(size_t most_intervals)
{
    struct partial_result *partial = calloc(1, sizeof(*partial));

    if (partial)
        partial->most = most_intervals;
    return partial;
}

void partial_free(struct partial_result *partial)
{
    if (!partial)
        return;
    for (unsigned i = 0; i < partial->entry_count; i++) {
        json_decref(partial->entries[i].stream);
        for (enum direction d = 0; d < DIRECTION_COUNT; d++)
            json_decref(partial->entries[i].series[d]);
    }
    json_decref(partial->context);
    free(partial->entries);
    free(partial);
}

void partial_open(struct partial_result *partial, unsigned entry, const json_t *context)
{
    json_t *stream = json_array_get(json_at(context, "streams"), 0);
    nanos_t t0 = json_instant_at(stream, "t0"), interval = json_nanos_at(stream, "interval_ns");

    if (!partial || entry < partial->entry_count || entry > MOST_ENTRIES || t0 < 0 || interval <= 0)
        return;

    struct partial_entry *entries = reallocarray(partial->entries, entry + 1, sizeof(*entries));
    if (!entries)
        return;
    partial->entries = entries;
    while (partial->entry_count < entry)
        entries[partial->entry_count++] = (struct partial_entry){0};
    entries[partial->entry_count++] =
        (struct partial_entry){json_incref(stream), t0, interval, .factor = 1};
    if (!partial->context)
        partial->context = json_incref((json_t *)context);
}

/* The start of the rolled-up interval that holds this one. */
static nanos_t slot_of(const struct partial_entry *entry, const json_t *interval)
{
    nanos_t start = json_instant_at(interval, "start");

    return start - (start - entry->t0) % (entry->interval * entry->factor);
}

/* Returns by how much the series grew. */
static size_t append(const struct partial_entry *entry, json_t *series, const json_t *interval)
{
    json_t *last = json_array_get(series, json_array_size(series) - 1);
    nanos_t slot = slot_of(entry, interval);

    if (entry->factor == 1)
        return json_array_append(series, (json_t *)interval) == 0;
    if (last && json_instant_at(last, "start") == slot) {
        roll_up_add(last, interval);
        return 0;
    }

    json_t *sum = roll_up_begin(interval);
    json_object_set_new(sum, "start", json_instant(slot));
    return json_array_append_new(series, sum) == 0;
}

static void halve_entry(struct partial_result *partial, struct partial_entry *entry)
{
    if (entry->end - entry->t0 <= entry->interval * entry->factor)
        return;
    entry->factor *= 2;
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        json_t *old = entry->series[d], *interval;
        size_t i;

        entry->series[d] = json_array();
        json_array_foreach (old, i, interval)
            partial->count += append(entry, entry->series[d], interval);
        partial->count -= json_array_size(old);
        json_decref(old);
    }
}

void partial_add(struct partial_result *partial, unsigned number, enum direction direction,
                 const json_t *interval)
{
    nanos_t start = json_instant_at(interval, "start");

    if (!partial || number >= partial->entry_count || direction >= DIRECTION_COUNT)
        return;

    struct partial_entry *entry = &partial->entries[number];
    if (!entry->stream || start < entry->t0)
        return;
    if (!entry->series[direction])
        entry->series[direction] = json_array();
    if (start + entry->interval > entry->end)
        entry->end = start + entry->interval;
    partial->count += append(entry, entry->series[direction], interval);
    if (partial->count <= partial->most)
        return;
    for (unsigned i = 0; i < partial->entry_count; i++)
        halve_entry(partial, &partial->entries[i]);
    /* Entries of one interval each cannot be halved. */
    if (partial->count > partial->most / 4 * 3)
        partial->most = partial->count * 2;
}

static json_t *direction_of(const struct partial_entry *entry, const json_t *series)
{
    json_t *intervals = json_array(), *interval, *sum = NULL;
    size_t i;

    json_array_foreach (series, i, interval) {
        json_array_append_new(intervals,
                              entry->factor > 1 ? roll_up_finish(interval) : json_incref(interval));
        if (sum)
            roll_up_add(sum, interval);
        else
            sum = roll_up_begin(interval);
    }

    json_t *direction = sum ? roll_up_finish(sum) : json_null();
    json_object_del(direction, "start");
    json_object_del(direction, "worst_loss_percent");
    json_object_update_new(direction,
                           json_pack("{sn sn sn s[] so}", "corrupt", "first_loss_periods",
                                     "reordering_extents", "histogram", "intervals", intervals));
    json_decref(sum);
    return direction;
}

static json_t *stream_of(const struct partial_entry *entry)
{
    json_t *stream = result_blank_stream();

    json_object_update(stream, entry->stream);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        json_object_set_new(stream, result_direction_key(d), direction_of(entry, entry->series[d]));
    json_object_update_new(stream, json_pack("{sn s[] sn}", "reflector", "metrics", "verdict"));
    if (entry->factor > 1)
        json_object_update_new(stream, json_pack("{so so}", "interval_ns",
                                                 json_nanos(entry->interval * entry->factor),
                                                 "rolled_up_from_ns", json_nanos(entry->interval)));
    return stream;
}

json_t *partial_to_json(const struct partial_result *partial, const char *cause)
{
    nanos_t t0 = NANOS_NEVER, tf = 0;
    struct error ignored;

    if (!partial || partial->count == 0)
        return NULL;

    json_t *streams = json_array(), *context = json_copy(partial->context);
    for (unsigned i = 0; i < partial->entry_count; i++) {
        const struct partial_entry *entry = &partial->entries[i];

        if (entry->end == 0)
            continue;
        json_array_append_new(streams, stream_of(entry));
        t0 = entry->t0 < t0 ? entry->t0 : t0;
        tf = entry->end > tf ? entry->end : tf;
    }
    json_object_del(context, "streams");

    json_t *result = result_create(context, false, t0, tf, &ignored);
    json_object_set_new(result, "streams", streams);
    json_array_append_new(json_object_get(result, "warnings"),
                          json_sprintf("%s: the figures cover only the intervals that had been "
                                       "completed, and the tester's own drops are unknown",
                                       cause));
    report_add_doubts(result);
    json_decref(context);
    return result;
}

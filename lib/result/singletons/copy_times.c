#include "result/singletons/copy_times.h"

#include "result/singletons/event_codec.h"

/* How far back a packet that was overtaken is told from a copy. Beyond that it gets a time too. */
#define DEEPEST_REORDERING 4096

void copy_times_init(struct copy_times *times)
{
    seqset_init(&times->skipped, &times->out_of_memory);
}

void copy_times_free(struct copy_times *times)
{
    seqset_free(&times->skipped);
}

void copy_times_begin_block(struct copy_times *times)
{
    times->arrivals = times->size = 0;
}

void copy_times_out_of_turn(struct copy_times *times, const struct arrival_event *event)
{
    uint64_t end = event->seq + event->count;
    uint64_t oldest = event->seq > DEEPEST_REORDERING ? event->seq - DEEPEST_REORDERING : 0;
    bool has_copies = false;

    if (event->seq > times->end_seq)
        seqset_drop_below(&times->skipped, oldest);
    for (uint64_t seq = oldest > times->end_seq ? oldest : times->end_seq; seq < event->seq; seq++)
        seqset_add(&times->skipped, seq);
    for (uint64_t seq = event->seq; seq < end && seq < times->end_seq; seq++)
        has_copies |= !seqset_remove(&times->skipped, seq);
    if (end > times->end_seq)
        times->end_seq = end;
    if (!has_copies || event->claimed == NANOS_UNDEFINED)
        return;

    uint8_t *out = varint_put(times->payload + times->size, times->arrivals);

    out = varint_put(out, zigzag((uint64_t)event->time - (uint64_t)event->claimed));
    times->size = (size_t)(out - times->payload);
    times->arrivals = 0;
}

static uint64_t next_number(struct copy_times_reader *reader)
{
    const uint8_t *in = reader->payload + reader->at;
    uint64_t number = reader->at < reader->size ? varint_get(&in) : 0;

    reader->at = (size_t)(in - reader->payload);
    return number;
}

bool copy_times_load(struct copy_times_reader *reader, const uint8_t *payload, size_t size)
{
    if (size > COPY_TIMES_SIZE + COPY_TIME_MAX_SIZE)
        return false;
    memcpy(reader->payload, payload, size);
    reader->at = 0;
    reader->size = size;
    reader->until_next = next_number(reader);
    return true;
}

nanos_t copy_times_take(struct copy_times_reader *reader, nanos_t arrived)
{
    uint64_t age = unzigzag(next_number(reader));

    reader->until_next = next_number(reader);
    return (nanos_t)((uint64_t)arrived - age);
}

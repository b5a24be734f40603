#include "engine/record.h"

#include <rte_malloc.h>

#include "engine/lcore_cmd.h"

/* With several shards, a flush sorts the records into one of these for each. */
struct shard_buffer {
    unsigned count;
    union record_unit units[RECORDER_UNITS];
};

int recorder_init(struct recorder *recorder, unsigned rings, int numa_node, struct error *err)
{
    recorder->room = RECORD_RING_UNITS;
    recorder->shards = 1;
    for (; recorder->ring_count < rings; recorder->ring_count++) {
        recorder->rings[recorder->ring_count] =
            ring_create(sizeof(union record_unit), RECORD_RING_UNITS, numa_node,
                        RING_F_SP_ENQ | RING_F_SC_DEQ, err);
        if (!recorder->rings[recorder->ring_count])
            return -1;
    }
    if (rings < 2)
        return 0;
    recorder->buffers =
        rte_zmalloc_socket("shards", rings * sizeof(*recorder->buffers), 0, numa_node);
    return recorder->buffers ? 0 : error_no_memory(err);
}

void recorder_free(struct recorder *recorder)
{
    for (unsigned i = 0; i < recorder->ring_count; i++)
        rte_ring_free(recorder->rings[i]);
    rte_free(recorder->buffers);
}

void recorder_update_room(struct recorder *recorder)
{
    recorder->room = RECORD_RING_UNITS;
    for (unsigned i = 0; i < recorder->shards; i++)
        recorder->room = RTE_MIN(recorder->room, rte_ring_free_count(recorder->rings[i]));
}

static void append(struct shard_buffer *buffer, const union record_unit *units, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        buffer->units[buffer->count + i] = units[i];
    buffer->count += count;
}

/* Ticks are for every shard. */
static void split_by_shard(struct recorder *recorder, unsigned shards)
{
    for (unsigned at = 0, size; at < recorder->count; at += size) {
        const union record_unit *units = &recorder->units[at];

        size = record_units(units->head.kind);
        if (units->head.kind != RECORD_TICK)
            append(&recorder->buffers[units->head.flow % shards], units, size);
        for (unsigned i = 0; units->head.kind == RECORD_TICK && i < shards; i++)
            append(&recorder->buffers[i], units, size);
    }
}

void recorder_flush(struct recorder *recorder)
{
    if (recorder->shards < 2) {
        if (rte_ring_sp_enqueue_bulk_elem(recorder->rings[0], recorder->units,
                                          sizeof(union record_unit), recorder->count,
                                          &recorder->room))
            recorder->count = 0;
        return;
    }
    if (recorder->room < recorder->count)
        return;
    split_by_shard(recorder, recorder->shards);
    recorder->count = 0;
    recorder->room = RECORD_RING_UNITS;
    for (unsigned i = 0, room; i < recorder->shards; i++) {
        struct shard_buffer *buffer = &recorder->buffers[i];

        rte_ring_sp_enqueue_bulk_elem(recorder->rings[i], buffer->units, sizeof(union record_unit),
                                      buffer->count, &room);
        buffer->count = 0;
        recorder->room = RTE_MIN(recorder->room, room);
    }
}

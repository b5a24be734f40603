/* Feeds a meter many timed events in one call: for the same figures as one at a time, and faster.
 *
 * A batch has a column for each field of its events, which suits vector instructions. Giving a
 * meter some sends ahead of the arrivals that came between them changes no figure. */
#pragma once

#include "metrics/meter.h"

#define BATCH_EVENTS 256

struct sent_batch {
    size_t length;
    uint64_t seq;     /* of the first event; the others follow on */
    uint64_t packets; /* the sum of the counts, none of which is 0 */
    _Alignas(64) nanos_t time[BATCH_EVENTS];
    uint32_t count[BATCH_EVENTS];
};

struct arrival_batch {
    size_t length;
    bool reflected; /* else the reflector_* columns are unused */
    _Alignas(64) uint64_t seq[BATCH_EVENTS];
    nanos_t time[BATCH_EVENTS];
    nanos_t claimed[BATCH_EVENTS];
    uint32_t count[BATCH_EVENTS];
    uint32_t reflector_seq[BATCH_EVENTS];
    nanos_t reflector_rx[BATCH_EVENTS];
    nanos_t reflector_tx[BATCH_EVENTS];
};

static inline void sent_batch_add(struct sent_batch *batch, const struct sent_event *event)
{
    if (batch->length == 0) {
        batch->seq = event->seq;
        batch->packets = 0;
    }
    batch->packets += event->count;
    batch->time[batch->length] = event->time;
    batch->count[batch->length++] = event->count;
}

/* Steps *event from the event at index - 1 to the one at index. Zero *event before index 0. */
static inline void sent_batch_next(const struct sent_batch *batch, size_t index,
                                   struct sent_event *event)
{
    event->seq = index ? event->seq + event->count : batch->seq;
    event->time = batch->time[index];
    event->count = batch->count[index];
}

static inline void arrival_batch_add(struct arrival_batch *batch, const struct arrival_event *event)
{
    size_t index = batch->length++;

    batch->seq[index] = event->seq;
    batch->time[index] = event->time;
    batch->claimed[index] = event->claimed;
    batch->count[index] = event->count;
    if (batch->reflected) {
        batch->reflector_seq[index] = event->reflector_seq;
        batch->reflector_rx[index] = event->reflector_rx;
        batch->reflector_tx[index] = event->reflector_tx;
    }
}

static inline struct arrival_event arrival_batch_get(const struct arrival_batch *batch,
                                                     size_t index)
{
    struct arrival_event event = {
        .seq = batch->seq[index],
        .time = batch->time[index],
        .claimed = batch->claimed[index],
        .count = batch->count[index],
    };

    if (batch->reflected) {
        event.reflector_seq = batch->reflector_seq[index];
        event.reflector_rx = batch->reflector_rx[index];
        event.reflector_tx = batch->reflector_tx[index];
    }
    return event;
}

void meter_sent_batch(struct meter *meter, const struct sent_batch *batch);

/* Stops before the first event that is refused, and returns how many were taken. */
size_t meter_arrived_batch(struct meter *meter, const struct arrival_batch *batch);

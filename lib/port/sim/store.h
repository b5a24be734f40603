/* The frames in flight in one direction: put by one thread in order of sending, and taken by one
 * in order of arrival. Neither waits or uses the heap, and only the memory in use is touched. */
#pragma once

#include <rte_common.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "base/error.h"
#include "base/nanos.h"

struct flight {
    nanos_t earliest; /* neither it nor any frame put later arrives before this */
    nanos_t arrival;  /* of its last bit */
    int32_t stamp_error;
    uint16_t length;
    bool is_test;
    bool yields; /* it is to be overtaken by the next */
    uint8_t data[];
};

struct store {
    struct chunk *chunks;
    struct pending *heap;

    _Alignas(RTE_CACHE_LINE_SIZE) struct chunk *writing;
    size_t write_at;
    size_t chunks_taken;
    size_t chunks_touched;
    _Atomic uint64_t written;

    _Alignas(RTE_CACHE_LINE_SIZE) struct chunk *reading;
    size_t read_at;
    uint64_t read;
    uint64_t known_written;
    size_t heap_size;

    _Alignas(RTE_CACHE_LINE_SIZE) _Atomic(struct chunk *) spare;
    _Atomic size_t chunks_returned;
};

/* store must be all zeros. */
int store_init(struct store *store, struct error *err);
void store_free(struct store *store);

/* For the sender. Room is enough for a burst of the longest frames, with their duplicates. */
bool store_has_room(const struct store *store);
void store_put(struct store *store, const struct flight *head, const uint8_t *data);

/* For the receiver: the frame that arrives next, or NULL. store_pop() takes it out of the order,
 * and then it is either requeued with a new arrival or released. */
struct flight *store_peek(struct store *store);
void store_pop(struct store *store);
void store_requeue(struct store *store, struct flight *flight);
void store_release(struct store *store, const struct flight *flight);

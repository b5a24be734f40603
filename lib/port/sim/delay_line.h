/* The frames in flight in one direction: put by one thread in order of sending, and taken by one
 * in order of arrival. Neither waits or uses the heap, and only the memory in use is touched. */
#pragma once

#include <rte_common.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "base/error.h"
#include "base/nanos.h"

struct sim_frame {
    nanos_t earliest; /* neither it nor any frame put later arrives before this */
    nanos_t arrival;  /* of its last bit */
    int32_t stamp_error;
    uint32_t number; /* of a test packet: its place on the path */
    uint16_t length;
    bool is_test;
    bool damaged;
    bool yields; /* it is to be overtaken by the next */
    uint8_t data[];
};

struct delay_line {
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

/* *line must be all zeros. */
int delay_line_init(struct delay_line *line, struct error *err);
void delay_line_free(struct delay_line *line);

/* For the sender. Room is enough for a burst of the longest frames, with their duplicates. */
bool delay_line_has_room(const struct delay_line *line);
void delay_line_put(struct delay_line *line, const struct sim_frame *head, const uint8_t *data);

/* For the receiver: the frame that arrives next, or NULL. delay_line_pop() takes it out of the
 * order, and then it is either requeued with a new arrival or released. */
struct sim_frame *delay_line_peek(struct delay_line *line);
void delay_line_pop(struct delay_line *line);
void delay_line_requeue(struct delay_line *line, struct sim_frame *packet);
void delay_line_release(struct delay_line *line, const struct sim_frame *packet);

/* The packet counts of every interval of a long run, from which its availability is judged. An
 * interval without loss takes a byte or two, and one that repeats the last takes nothing. */
#pragma once

#include "metrics/counts.h"

/* timed, untimed, unanswered, lost, late, undecided, unattributed, unsure_lost, unsure_received */
#define COUNT_TRACE_FIELDS 9

/* All zeros is an empty trace. */
struct count_trace {
    uint8_t *bytes;
    size_t size;
    size_t capacity;
    uint64_t last[COUNT_TRACE_FIELDS];
    uint64_t repeats; /* of `last`, not yet in `bytes` */

    struct count_trace_cursor {
        size_t at;  /* in `bytes` */
        size_t end; /* the index after the last interval that has `fields` */
        size_t begin;
        uint64_t fields[COUNT_TRACE_FIELDS];
    } cursor;
};

/* False when memory is short. */
bool count_trace_append(struct count_trace *trace, const struct counts *counts);

/* Of an interval that was appended, by its index from 0. Counts that a trace lacks are 0. It is
 * quick while indexes do not fall. */
struct counts count_trace_read(struct count_trace *trace, size_t index);

void count_trace_free(struct count_trace *trace);

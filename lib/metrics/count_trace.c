/* The bytes are numbers of 7 bits a byte, lowest first. An interval begins with 2 * d + m, where d
 * is the change in `timed`, with its sign as the lowest bit. If m is 1, a mask follows, and then
 * each other field whose bit is set; the rest are 0. The mask 0 is followed by a count of repeats.
 */
#include "metrics/count_trace.h"

#include <stdlib.h>
#include <string.h>

#define LONGEST_NUMBER 10
#define LONGEST_ENTRY ((COUNT_TRACE_FIELDS + 4) * LONGEST_NUMBER)

static const size_t offsets[COUNT_TRACE_FIELDS] = {
    offsetof(struct counts, timed),           offsetof(struct counts, lost),
    offsetof(struct counts, unanswered),      offsetof(struct counts, late),
    offsetof(struct counts, unattributed),    offsetof(struct counts, unsure_lost),
    offsetof(struct counts, unsure_received), offsetof(struct counts, untimed),
    offsetof(struct counts, undecided),
};

static void put(struct count_trace *trace, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        trace->bytes[trace->size++] = (uint8_t)(number | 0x80);
    trace->bytes[trace->size++] = (uint8_t)number;
}

static uint64_t get(struct count_trace *trace)
{
    uint64_t number = 0;

    for (unsigned shift = 0;; shift += 7) {
        uint8_t byte = trace->bytes[trace->cursor.at++];

        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
}

static bool make_room(struct count_trace *trace)
{
    if (trace->size + LONGEST_ENTRY <= trace->capacity)
        return true;

    size_t capacity = trace->capacity + trace->capacity / 8 + 4096;
    uint8_t *bytes = realloc(trace->bytes, capacity);
    if (!bytes)
        return false;
    trace->bytes = bytes;
    trace->capacity = capacity;
    return true;
}

bool count_trace_append(struct count_trace *trace, const struct counts *counts)
{
    uint64_t fields[COUNT_TRACE_FIELDS], mask = 0;

    for (unsigned i = 0; i < COUNT_TRACE_FIELDS; i++) {
        memcpy(&fields[i], (const char *)counts + offsets[i], sizeof(fields[i]));
        mask |= (uint64_t)(fields[i] != 0) << i;
    }
    mask >>= 1;
    if (memcmp(fields, trace->last, sizeof(fields)) == 0) {
        trace->repeats++;
        return true;
    }
    if (!make_room(trace))
        return false;
    if (trace->repeats > 0) {
        put(trace, 1);
        put(trace, 0);
        put(trace, trace->repeats);
    }

    uint64_t was = trace->last[0];
    put(trace, (fields[0] < was ? 4 * (was - fields[0]) + 2 : 4 * (fields[0] - was)) + (mask != 0));
    if (mask)
        put(trace, mask);
    for (unsigned i = 1; i < COUNT_TRACE_FIELDS; i++)
        if (fields[i])
            put(trace, fields[i]);
    memcpy(trace->last, fields, sizeof(fields));
    trace->repeats = 0;
    trace->cursor = (struct count_trace_cursor){0};
    return true;
}

static void advance(struct count_trace *trace)
{
    struct count_trace_cursor *cursor = &trace->cursor;
    uint64_t head = get(trace), mask = head & 1 ? get(trace) : 0;

    if (head & 1 && mask == 0) {
        cursor->end += get(trace);
        return;
    }
    cursor->begin = cursor->end++;
    cursor->fields[0] += head & 2 ? -(head / 4) : head / 4;
    for (unsigned i = 1; i < COUNT_TRACE_FIELDS; i++)
        cursor->fields[i] = mask >> (i - 1) & 1 ? get(trace) : 0;
}

struct counts count_trace_read(struct count_trace *trace, size_t index)
{
    struct counts counts = {0};

    if (index < trace->cursor.begin)
        trace->cursor = (struct count_trace_cursor){0};
    /* Intervals beyond the bytes are the last one's repeats. */
    while (index >= trace->cursor.end && trace->cursor.at < trace->size)
        advance(trace);
    for (unsigned i = 0; i < COUNT_TRACE_FIELDS; i++)
        memcpy((char *)&counts + offsets[i], &trace->cursor.fields[i], sizeof(uint64_t));
    return counts;
}

void count_trace_free(struct count_trace *trace)
{
    free(trace->bytes);
}

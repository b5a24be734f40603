/* A table of singletons in memory. Its rows may come in any order, so it is read whole. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "metrics/meter.h"
#include "result/csv_cells.h"

#define CSV_MAX_ROWS 50000000
/* Sequence numbers without a row, in one stream. More suggest that they are not consecutive. */
#define CSV_MAX_MISSING 50000000

struct csv_row {
    uint64_t seq;
    nanos_t time;
    nanos_t flight; /* from time to the arrival, a reflector's share included; or undefined */
    nanos_t reflector_rx;
    nanos_t reflector_tx;
    uint32_t reflector_seq;
    uint32_t line;
    enum csv_fate fate;
};

struct csv_stream {
    char name[256];
    enum meter_kind kind;
    struct csv_row *rows;
    size_t count;
    size_t capacity;
};

struct csv_table {
    struct csv_stream *streams;
    unsigned stream_count;
    bool has_seq;
    bool has_time;
    bool cut; /* a run was killed while it wrote this */
};

/* Set the table to zeros first, and free it whatever the outcome. */
int csv_table_read(struct csv_table *table, FILE *in, struct warnings *warnings, struct error *err);
void csv_table_free(struct csv_table *table);

/* Gives every row a number and a time, and each arrival a flight, and sorts the rows by number.
 * Of rows that share one, the first to arrive comes first. */
int csv_stream_order(const struct csv_table *table, struct csv_stream *stream, nanos_t tmax,
                     struct warnings *warnings, struct error *err);

static inline bool csv_row_arrived(const struct csv_row *row)
{
    return row->fate == ROW_TIMED || row->fate == ROW_UNTIMED;
}

/* The send time of seq, which lies between two rows, if packets left evenly. */
static inline nanos_t csv_time_between(const struct csv_row *before, const struct csv_row *after,
                                       uint64_t seq)
{
    if (after->seq == before->seq)
        return before->time;
    return before->time + (nanos_t)((__int128)(after->time - before->time) * (seq - before->seq) /
                                    (after->seq - before->seq));
}

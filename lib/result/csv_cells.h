/* What the header and the cells of a singleton table mean. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "base/nanos.h"
#include "result/text_reader.h"

enum csv_column {
    COLUMN_STREAM,
    COLUMN_SEQ,
    COLUMN_TIME,
    COLUMN_DELAY,
    COLUMN_DIRECTION,
    COLUMN_REFLECTOR_SEQ,
    COLUMN_REFLECTOR_RX,
    COLUMN_REFLECTOR_TX,
    COLUMN_COUNT,
};

enum csv_fate { ROW_TIMED, ROW_UNTIMED, ROW_LOST, ROW_UNDECIDED };

struct csv_layout {
    char separator;
    char decimal_mark; /* 0 until a cell has had one */
    unsigned width;
    int position[COLUMN_COUNT]; /* or -1 */
    const char *delay_unit;
};

/* 1 if line is a header, which is to say that it names a delay column; 0 if not. */
int csv_parse_header(const char *line, struct cells *cells, struct csv_layout *layout,
                     struct warnings *warnings, struct error *err);

const char *csv_column_name(enum csv_column column);

/* Sets delay only for ROW_TIMED. */
int csv_parse_delay(struct csv_layout *layout, const char *cell, enum csv_fate *fate,
                    nanos_t *delay, struct error *err);

/* RFC 3339 or seconds. An empty cell gives NANOS_UNDEFINED. */
int csv_parse_time(struct csv_layout *layout, const char *cell, nanos_t *time, struct error *err);

int csv_parse_count(const char *cell, uint64_t most, uint64_t *count, struct error *err);

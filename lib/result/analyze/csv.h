/* What the header and the cells of a singleton table mean. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/date.h"
#include "result/analyze/rows.h"
#include "result/analyze/text_reader.h"

/* The separator of a table with one column. */
#define CSV_NO_SEPARATOR '\n'

enum csv_column {
    COLUMN_STREAM,
    COLUMN_SEQ,
    COLUMN_DATE,
    COLUMN_TIME,
    COLUMN_DELAY,
    COLUMN_DIRECTION,
    COLUMN_REFLECTOR_SEQ,
    COLUMN_REFLECTOR_RX,
    COLUMN_REFLECTOR_TX,
    COLUMN_ARRIVAL_ORDER,
    COLUMN_COUNT,
};

struct csv_layout {
    char separator;
    unsigned width;
    int position[COLUMN_COUNT]; /* or -1 */
    nanos_t unit[COLUMN_COUNT]; /* of a number without one, or 0 if the header names none */
};

/* How a file writes numbers and dates. Cells that can be read in only one way fill this in, and it
 * settles the others. Start with zeros but for separator and warnings. */
struct csv_conventions {
    char separator;
    struct warnings *warnings; /* is told what was assumed; NULL while only learning */
    unsigned decimal_marks;    /* sets of signs, by mark_bit() */
    unsigned group_marks;
    bool counts_have_decimals;
    enum date_order date_order;
    bool dates_in_utc; /* the header says so */
    unsigned warned;
};

int csv_parse_header(const char *line, struct cells *cells, struct csv_layout *layout,
                     struct csv_conventions *conventions, struct error *err);

const char *csv_column_name(enum csv_column column);

/* Sets delay only for ROW_TIMED. */
int csv_parse_delay(struct csv_conventions *conventions, const char *cell, nanos_t unit,
                    enum row_fate *fate, nanos_t *delay, struct error *err);

/* A date, a time of day, or a number. An empty cell gives NANOS_UNDEFINED. */
int csv_parse_time(struct csv_conventions *conventions, const char *cell, nanos_t unit,
                   nanos_t *time, struct error *err);

int csv_parse_count(struct csv_conventions *conventions, const char *cell, uint64_t most,
                    uint64_t *count, struct error *err);

/* The unit of time that a word names, or 0. */
nanos_t csv_unit(const char *word);

/* Whether a cell is a label such as "Total" or "Average:". */
bool csv_names_total(const char *cell);
void csv_warn_of_total(struct warnings *warnings, unsigned long line, const char *label);

/* Once all rows are read: leaves out a stream that is one row of totals, and joins streams whose
 * names differ only in case or Unicode form. The set can then find no stream by its name. */
int csv_settle_labels(struct row_set *set, struct error *err);

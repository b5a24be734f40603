/* Writes singletons as CSV rows, which the meters supply through their callback. */
#pragma once

#include <jansson.h>

#include "metrics/meter.h"
#include "result/singletons/sink.h"

#define CSV_HEADER "stream,seq,time,delay_ns"

/* A cell that begins with one of these gets an apostrophe before it, or a spreadsheet would run it
 * as a formula. The apostrophe is among them so that reading can undo this. */
#define CSV_GUARDED_STARTS "=+-@'"

#define CSV_CELL_SIZE(length) (2 * (length) + 4)

/* Makes a cell, guarded and quoted, of the first `most` bytes of text. */
void csv_text_cell(char *out, const char *text, size_t most);

struct csv_writer;

/* Writes the header, and sets the callback of each stream's config. NULL when memory is short. */
struct csv_writer *csv_writer_create(struct sink *sink, const json_t *streams,
                                     struct meter_config *configs);

/* Completes the last row. Until then the file ends after a row's first cell, which is how a reader
 * knows a killed run. */
void csv_writer_finish(struct csv_writer *writer);
void csv_writer_destroy(struct csv_writer *writer);

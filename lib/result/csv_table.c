#include "result/csv_table.h"

#include <stdlib.h>
#include <string.h>

#include "base/text.h"
#include "result/block.h"
#include "result/csv_writer.h"
#include "result/replay.h"

#define MAX_LINES_ABOVE_HEADER 20
#define MAX_LINES (4UL * CSV_MAX_ROWS)
#define MAX_SEQ ((uint64_t)1 << 62)
#define DEFAULT_STREAM_NAME "stream"
#define WRITTEN_HEADER "stream,seq,time,delay_ns"
#define WRITTEN_TIME_LENGTH 30

struct parser {
    struct csv_table *table;
    struct warnings *warnings;
    struct csv_layout layout;
    struct csv_stream *last_stream;
    size_t row_count;
    unsigned long blank_lines; /* since the last row */
    bool as_written;           /* so far the file is as a run writes it */
    struct text_reader text;
    struct cells cells;
};

/* A column that the table lacks reads as empty. */
static const char *cell(const struct parser *parser, enum csv_column column)
{
    int position = parser->layout.position[column];

    return position < 0 ? "" : parser->cells.text[position];
}

static bool has_column(const struct parser *parser, enum csv_column column)
{
    return parser->layout.position[column] >= 0;
}

static int read_kind(const struct parser *parser, enum meter_kind *kind, struct error *err)
{
    const char *direction = cell(parser, COLUMN_DIRECTION);
    bool reflector = has_column(parser, COLUMN_REFLECTOR_RX);

    if (text_same_name(direction, "round_trip") || (reflector && !*direction))
        *kind = reflector ? METER_REFLECTED : METER_ROUND_TRIP;
    else if (text_same_name(direction, "one_way") || !has_column(parser, COLUMN_DIRECTION))
        *kind = METER_ONE_WAY;
    else
        return error_set(err, STATUS_BAD_INPUT, "direction: it must be one_way or round_trip");
    return 0;
}

static struct csv_stream *add_stream(struct csv_table *table, const char *name,
                                     enum meter_kind kind, struct error *err)
{
    if (table->stream_count == SINGLETON_MAX_STREAMS) {
        error_set(err, STATUS_BAD_INPUT, "there are more than %d streams", SINGLETON_MAX_STREAMS);
        return NULL;
    }

    struct csv_stream *stream = &table->streams[table->stream_count];

    if (!*name || strlen(name) >= sizeof(stream->name) || !text_is_printable(name)) {
        error_set(err, STATUS_BAD_INPUT, "stream: a name must be 1 to %zu bytes of UTF-8 text",
                  sizeof(stream->name) - 1);
        return NULL;
    }
    snprintf(stream->name, sizeof(stream->name), "%s", name);
    stream->kind = kind;
    table->stream_count++;
    return stream;
}

static struct csv_stream *find_stream(struct parser *parser, const char *name)
{
    if (parser->last_stream && strcmp(parser->last_stream->name, name) == 0)
        return parser->last_stream;
    for (unsigned i = 0; i < parser->table->stream_count; i++)
        if (strcmp(parser->table->streams[i].name, name) == 0)
            return &parser->table->streams[i];
    return NULL;
}

static struct csv_stream *stream_of_row(struct parser *parser, struct error *err)
{
    const char *name =
        has_column(parser, COLUMN_STREAM) ? cell(parser, COLUMN_STREAM) : DEFAULT_STREAM_NAME;
    enum meter_kind kind = METER_ONE_WAY;

    if (name[0] == '\'' && name[1] && strchr(CSV_GUARDED_STARTS, name[1]))
        name++;
    if (read_kind(parser, &kind, err) < 0)
        return NULL;

    struct csv_stream *stream = find_stream(parser, name);

    if (stream && stream->kind != kind) {
        error_set(err, STATUS_BAD_INPUT,
                  "direction: it differs from the stream's earlier rows; give each direction a "
                  "stream name of its own");
        return NULL;
    }
    return parser->last_stream = stream ? stream : add_stream(parser->table, name, kind, err);
}

static int append_row(struct parser *parser, struct csv_stream *stream, const struct csv_row *row,
                      struct error *err)
{
    if (++parser->row_count > CSV_MAX_ROWS)
        return error_set(err, STATUS_BAD_INPUT,
                         "there are more than %d rows; store long runs in the binary form",
                         CSV_MAX_ROWS);
    if (stream->count == stream->capacity) {
        size_t capacity = stream->capacity + stream->capacity / 2 + 64;
        struct csv_row *rows = reallocarray(stream->rows, capacity, sizeof(*rows));

        if (!rows)
            return error_no_memory(err);
        stream->rows = rows;
        stream->capacity = capacity;
    }
    stream->rows[stream->count++] = *row;
    return 0;
}

static int in_column(enum csv_column column, struct error *err)
{
    return error_prefix(err, "%s", csv_column_name(column));
}

static int read_time(struct parser *parser, enum csv_column column, nanos_t *time,
                     struct error *err)
{
    if (csv_parse_time(&parser->layout, cell(parser, column), time, err) < 0)
        return in_column(column, err);
    return 0;
}

static int read_reflector(struct parser *parser, struct csv_row *row, struct error *err)
{
    uint64_t seq;

    if (csv_parse_count(cell(parser, COLUMN_REFLECTOR_SEQ), UINT32_MAX, &seq, err) < 0)
        return in_column(COLUMN_REFLECTOR_SEQ, err);
    row->reflector_seq = (uint32_t)seq;
    if (read_time(parser, COLUMN_REFLECTOR_RX, &row->reflector_rx, err) < 0 ||
        read_time(parser, COLUMN_REFLECTOR_TX, &row->reflector_tx, err) < 0)
        return -1;
    if (row->fate != ROW_TIMED)
        return 0;
    if (row->reflector_rx == NANOS_UNDEFINED || row->reflector_tx == NANOS_UNDEFINED)
        return error_set(err, STATUS_BAD_INPUT, "a delay needs reflector_rx and reflector_tx");
    row->flight += row->reflector_tx - row->reflector_rx;
    if (!singleton_span_in_range(row->flight))
        return error_set(err, STATUS_BAD_INPUT, "reflector_rx and reflector_tx are years apart");
    return 0;
}

static int read_row(struct parser *parser, struct error *err)
{
    struct csv_row row = {.flight = NANOS_UNDEFINED, .line = (uint32_t)parser->text.number};
    struct csv_stream *stream = stream_of_row(parser, err);

    if (!stream || read_time(parser, COLUMN_TIME, &row.time, err) < 0)
        return -1;
    if (has_column(parser, COLUMN_SEQ) &&
        csv_parse_count(cell(parser, COLUMN_SEQ), MAX_SEQ, &row.seq, err) < 0)
        return in_column(COLUMN_SEQ, err);
    if (csv_parse_delay(&parser->layout, cell(parser, COLUMN_DELAY), &row.fate, &row.flight, err) <
        0)
        return in_column(COLUMN_DELAY, err);
    if (row.fate == ROW_TIMED && row.time == NANOS_UNDEFINED && has_column(parser, COLUMN_TIME))
        return error_set(err, STATUS_BAD_INPUT, "time: it is empty, but the packet has a delay");
    if (stream->kind == METER_REFLECTED && csv_row_arrived(&row) &&
        read_reflector(parser, &row, err) < 0)
        return -1;
    parser->as_written &= strlen(cell(parser, COLUMN_TIME)) == WRITTEN_TIME_LENGTH;
    return append_row(parser, stream, &row, err);
}

/* In a table of one column, a spreadsheet saves an empty cell as a blank line. */
static int take_blank_lines(struct parser *parser, struct error *err)
{
    struct csv_row row = {.time = NANOS_UNDEFINED, .flight = NANOS_UNDEFINED, .fate = ROW_LOST};

    if (parser->layout.width > 1 || parser->blank_lines == 0) {
        parser->blank_lines = 0;
        return 0;
    }

    struct csv_stream *stream = stream_of_row(parser, err);

    warnings_add(parser->warnings, "the table has one column, so each blank line above its last "
                                   "row is an empty cell, and counts as a lost packet");
    for (; parser->blank_lines > 0; parser->blank_lines--) {
        row.line = (uint32_t)(parser->text.number - parser->blank_lines);
        if (!stream || append_row(parser, stream, &row, err) < 0)
            return -1;
    }
    return 0;
}

static int take_line(struct parser *parser, struct error *err)
{
    struct cells *cells = &parser->cells;
    unsigned width = parser->layout.width;

    if (text_split(parser->text.line, parser->layout.separator, cells, err) < 0)
        return -1;

    unsigned filled = cells->count;

    while (filled > 0 && !*cells->text[filled - 1])
        filled--;
    if (filled == 0 && !(width == 1 && strchr(parser->text.line, '"'))) {
        parser->blank_lines++;
        return 0;
    }
    if (filled > width || cells->count < width)
        return error_set(err, STATUS_BAD_INPUT, "it has %u cells, but the header has %u%s",
                         cells->count, width,
                         filled > width ? "; a number takes a decimal point, not a comma" : "");
    return take_blank_lines(parser, err) < 0 ? -1 : read_row(parser, err);
}

static int in_line(const struct parser *parser, struct error *err)
{
    return error_prefix(err, "line %lu", parser->text.number);
}

static int find_header(struct parser *parser, struct error *err)
{
    int status = 0;

    while (status == 0 && parser->text.number < MAX_LINES_ABOVE_HEADER &&
           (status = text_read_line(&parser->text, err)) > 0)
        status = csv_parse_header(parser->text.line, &parser->cells, &parser->layout,
                                  parser->warnings, err);
    if (status < 0)
        return in_line(parser, err);
    if (status == 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "line 1: no header names a delay column; it must be delay_ns, delay_us, "
                         "delay_ms or delay_s, in a table or a file from `run --singletons`");
    parser->as_written = parser->text.number == 1 && !parser->text.saw_return &&
                         strncmp(parser->text.line, WRITTEN_HEADER, strlen(WRITTEN_HEADER)) == 0;
    parser->table->cut = parser->as_written && !parser->text.terminated;
    parser->table->has_seq = has_column(parser, COLUMN_SEQ);
    parser->table->has_time = has_column(parser, COLUMN_TIME);
    return 0;
}

static int read_rows(struct parser *parser, struct error *err)
{
    int status;

    while ((status = text_read_line(&parser->text, err)) > 0) {
        /* A run ends its last line only when it finishes, and a kill can cut a number short. */
        if (!parser->text.terminated && parser->as_written &&
            (parser->row_count > 0 || !strchr(parser->text.line, ',') ||
             strchr(parser->text.line, 'T'))) {
            parser->table->cut = true;
            return 0;
        }
        if (parser->text.number > MAX_LINES)
            return error_set(err, STATUS_BAD_INPUT, "there are more than %lu lines", MAX_LINES);
        if (replay_check_interrupt(err) < 0)
            return -1;
        if (take_line(parser, err) < 0)
            return in_line(parser, err);
    }
    return status < 0 ? in_line(parser, err) : 0;
}

int csv_table_read(struct csv_table *table, FILE *in, struct warnings *warnings, struct error *err)
{
    struct parser *parser = calloc(1, sizeof(*parser));
    int status = -1;

    table->streams = calloc(SINGLETON_MAX_STREAMS, sizeof(*table->streams));
    if (!parser || !table->streams) {
        free(parser);
        return error_no_memory(err);
    }
    parser->table = table;
    parser->warnings = warnings;
    parser->text.in = in;
    if (find_header(parser, err) == 0)
        status = read_rows(parser, err);
    if (status == 0 && table->stream_count == 0 &&
        !add_stream(table, DEFAULT_STREAM_NAME, METER_ONE_WAY, err))
        status = -1;
    free(parser);
    return status;
}

void csv_table_free(struct csv_table *table)
{
    for (unsigned i = 0; i < table->stream_count; i++)
        free(table->streams[i].rows);
    free(table->streams);
}

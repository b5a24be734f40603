/* Reads the rows of a singleton table. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/text.h"
#include "result/analyze/csv.h"
#include "result/analyze/input.h"
#include "result/singletons/csv_writer.h"

#define DEFAULT_STREAM_NAME "stream1"
#define WRITTEN_TIME_LENGTH 30
/* A write that a kill or a full disk cuts short ends at a multiple of this. */
#define DISK_BLOCK 512
/* The years 2000 to 2099, as a spreadsheet counts days. */
#define FIRST_SERIAL_DAY (36526 * SECOND)
#define LAST_SERIAL_DAY (73051 * SECOND)

struct csv_parser {
    struct row_set *set;
    struct text_reader *text;
    struct csv_layout layout;
    struct csv_conventions conventions;
    struct row_stream *last_stream;
    unsigned long blank_lines; /* since the last row */
    bool as_written;           /* so far the file is as a run writes it */
    bool like_serial_days;     /* so far every time could be a spreadsheet's date */
    bool ignores_dates;
    struct cells cells;
    struct text_reader preview;
};

/* A column that the table lacks reads as empty. */
static const char *cell(const struct csv_parser *parser, enum csv_column column)
{
    int position = parser->layout.position[column];

    return position < 0 || (unsigned)position >= parser->cells.count ? ""
                                                                     : parser->cells.text[position];
}

static bool has_column(const struct csv_parser *parser, enum csv_column column)
{
    return parser->layout.position[column] >= 0;
}

static int in_column(enum csv_column column, struct error *err)
{
    return error_prefix(err, "%s", csv_column_name(column));
}

static int read_kind(const struct csv_parser *parser, enum meter_kind *kind, struct error *err)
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

/* Two names that look the same must not make two streams. */
static const char *stream_name(struct csv_parser *parser)
{
    int position = parser->layout.position[COLUMN_STREAM];

    if (position < 0)
        return DEFAULT_STREAM_NAME;

    char *name = parser->cells.text[position];

    for (char *at = name; (at = strstr(at, "\u00a0"));) {
        *at++ = ' ';
        memmove(at, at + 1, strlen(at));
    }
    return name + (name[0] == '\'' && name[1] && strchr(CSV_GUARDED_STARTS, name[1]));
}

static struct row_stream *stream_of_row(struct csv_parser *parser, struct error *err)
{
    const char *name = stream_name(parser);
    struct row_stream *stream = parser->last_stream;
    enum meter_kind kind = METER_ONE_WAY;

    if (read_kind(parser, &kind, err) < 0)
        return NULL;
    if (!stream || strcmp(stream->name, name) != 0)
        stream = rows_find_stream(parser->set, name);
    if (stream && stream->kind != kind) {
        error_set(err, STATUS_BAD_INPUT,
                  "direction: it differs from the stream's earlier rows; give each direction a "
                  "stream name of its own");
        return NULL;
    }
    return parser->last_stream = stream ? stream : rows_add_stream(parser->set, name, kind, err);
}

static int read_time(struct csv_parser *parser, enum csv_column column, nanos_t *time,
                     struct error *err)
{
    const char *text = cell(parser, column);
    char joined[128];

    if (column == COLUMN_TIME && has_column(parser, COLUMN_DATE) && strchr(text, ':') &&
        strcspn(text, ":") <= 2) {
        snprintf(joined, sizeof(joined), "%.60s %.60s", cell(parser, COLUMN_DATE), text);
        text = joined;
    }
    if (column == COLUMN_TIME && *text && !strchr(text, ':') && *cell(parser, COLUMN_DATE))
        parser->ignores_dates = true;
    if (csv_parse_time(&parser->conventions, text, parser->layout.unit[column], time, err) < 0)
        return in_column(column, err);
    return 0;
}

static int read_count(struct csv_parser *parser, enum csv_column column, uint64_t most,
                      uint64_t *count, struct error *err)
{
    if (has_column(parser, column) &&
        csv_parse_count(&parser->conventions, cell(parser, column), most, count, err) < 0)
        return in_column(column, err);
    return 0;
}

static int read_delay(struct csv_parser *parser, struct row *row, struct error *err)
{
    if (csv_parse_delay(&parser->conventions, cell(parser, COLUMN_DELAY),
                        parser->layout.unit[COLUMN_DELAY], &row->fate, &row->elapsed, err) < 0)
        return in_column(COLUMN_DELAY, err);
    return 0;
}

static int read_reflector(struct csv_parser *parser, struct row *row, struct error *err)
{
    uint64_t seq = 0;

    if (read_count(parser, COLUMN_REFLECTOR_SEQ, UINT32_MAX, &seq, err) < 0 ||
        read_time(parser, COLUMN_REFLECTOR_RX, &row->reflector_rx, err) < 0 ||
        read_time(parser, COLUMN_REFLECTOR_TX, &row->reflector_tx, err) < 0)
        return -1;
    row->reflector_seq = (uint32_t)seq;
    if (row->fate != ROW_TIMED)
        return 0;
    if (row->reflector_rx == NANOS_UNDEFINED || row->reflector_tx == NANOS_UNDEFINED)
        return error_set(err, STATUS_BAD_INPUT, "a delay needs reflector_rx and reflector_tx");
    row->elapsed += row->reflector_tx - row->reflector_rx;
    return 0;
}

static int read_arrival_order(struct csv_parser *parser, struct row *row, struct error *err)
{
    uint64_t order = has_column(parser, COLUMN_ARRIVAL_ORDER) ? 0 : row->line;

    if (*cell(parser, COLUMN_ARRIVAL_ORDER) &&
        read_count(parser, COLUMN_ARRIVAL_ORDER, ROWS_MAX_SEQ, &order, err) < 0)
        return -1;
    row->arrival_order = (uint32_t)order;
    return 0;
}

static int read_row(struct csv_parser *parser, struct error *err)
{
    struct row row = row_lost(0, NANOS_UNDEFINED, parser->text->number);

    if (read_time(parser, COLUMN_TIME, &row.time, err) < 0 ||
        read_count(parser, COLUMN_SEQ, ROWS_MAX_SEQ, &row.seq, err) < 0 ||
        read_delay(parser, &row, err) < 0 || read_arrival_order(parser, &row, err) < 0)
        return -1;
    if (row.fate == ROW_TIMED && row.time == NANOS_UNDEFINED && has_column(parser, COLUMN_TIME))
        return error_set(err, STATUS_BAD_INPUT, "time: it is empty, but the packet has a delay");

    struct row_stream *stream = stream_of_row(parser, err);

    if (!stream || (stream->kind == METER_REFLECTED && row_arrived(&row) &&
                    read_reflector(parser, &row, err) < 0))
        return -1;
    parser->as_written &= strlen(cell(parser, COLUMN_TIME)) == WRITTEN_TIME_LENGTH;
    if (row.time != NANOS_UNDEFINED)
        parser->like_serial_days &= row.time >= FIRST_SERIAL_DAY && row.time < LAST_SERIAL_DAY &&
                                    !strchr(cell(parser, COLUMN_TIME), ':');
    return rows_append(parser->set, stream, &row, err);
}

/* In a table of one column, a spreadsheet saves an empty cell as a blank line. */
static int take_blank_lines(struct csv_parser *parser, struct error *err)
{
    unsigned long count = parser->layout.width == 1 ? parser->blank_lines : 0;
    struct row_stream *stream = count ? stream_of_row(parser, err) : NULL;

    parser->blank_lines = 0;
    if (count)
        warnings_add(parser->set->warnings,
                     "the table has one column, so each blank line above its last row is an empty "
                     "cell, and counts as a lost packet");
    for (; count > 0; count--) {
        struct row row = row_lost(0, NANOS_UNDEFINED, parser->text->number - count);

        if (!stream || rows_append(parser->set, stream, &row, err) < 0)
            return -1;
    }
    return 0;
}

/* "#1,0,250" may well be a row of the stream "#1". */
static bool is_comment(const struct csv_parser *parser, const char *line)
{
    return *line == '#' && (parser->layout.position[COLUMN_STREAM] != 0 || line[1] == ' ' ||
                            !strchr(line, parser->layout.separator));
}

/* The label of a row of totals, or NULL. A stream may have such a name, and then its rows have the
 * numbers and times of packets. */
static const char *total_label(const struct csv_parser *parser)
{
    const struct cells *cells = &parser->cells;
    unsigned first = 0;

    while (first + 1 < cells->count && !*cells->text[first])
        first++;

    const char *label = cells->text[first];
    bool names_stream = (int)first == parser->layout.position[COLUMN_STREAM];
    bool is_packet = (!has_column(parser, COLUMN_SEQ) || *cell(parser, COLUMN_SEQ)) &&
                     (!has_column(parser, COLUMN_TIME) || *cell(parser, COLUMN_TIME) ||
                      !isdigit((unsigned char)*cell(parser, COLUMN_DELAY)));
    bool is_read = false;

    for (enum csv_column column = 0; column < COLUMN_COUNT; column++)
        is_read |= (int)first == parser->layout.position[column];
    if (isdigit((unsigned char)*label) || (is_packet && (names_stream || !is_read)))
        return NULL;
    return csv_names_total(label) ? label : NULL;
}

static int take_line(struct csv_parser *parser, struct error *err)
{
    const char *line = parser->text->line;
    struct cells *cells = &parser->cells;
    unsigned width = parser->layout.width;

    /* Some programs end a file with Ctrl-Z. */
    if (is_comment(parser, line) || strcmp(line, "\x1a") == 0)
        return 0;
    if (text_split(line, parser->layout.separator, cells, err) < 0)
        return -1;

    unsigned filled = cells->count;

    while (filled > 0 && !*cells->text[filled - 1])
        filled--;
    if (filled == 0 && !(width == 1 && strchr(line, '"'))) {
        parser->blank_lines++;
        return 0;
    }
    if (filled > 0 && total_label(parser)) {
        csv_warn_of_total(parser->set->warnings, parser->text->number, total_label(parser));
        parser->blank_lines = 0;
        return 0;
    }
    if (filled > width || cells->count < width)
        return error_set(err, STATUS_BAD_INPUT, "it has %u cell%s, but the header has %u%s",
                         cells->count, cells->count == 1 ? "" : "s", width,
                         filled > width && parser->layout.separator == ','
                             ? "; a number with a comma needs quotes"
                             : "");
    return take_blank_lines(parser, err) < 0 ? -1 : read_row(parser, err);
}

/* Learns the file's conventions from its first rows, so that a later cell can settle an earlier
 * one. */
static void learn_conventions(struct csv_parser *parser)
{
    struct csv_conventions *conventions = &parser->conventions;
    struct error ignored;
    struct row row;

    conventions->warnings = NULL;
    text_preview(parser->text, &parser->preview);
    while (text_read_line(&parser->preview, &ignored) > 0) {
        if (is_comment(parser, parser->preview.line) ||
            text_split(parser->preview.line, conventions->separator, &parser->cells, &ignored) < 0)
            continue;
        read_count(parser, COLUMN_SEQ, ROWS_MAX_SEQ, &row.seq, &ignored);
        read_time(parser, COLUMN_TIME, &row.time, &ignored);
        read_delay(parser, &row, &ignored);
    }
    conventions->warnings = parser->set->warnings;
}

/* A run keeps its last row unfinished until it ends: see csv_writer.h. */
static bool is_cut_row(struct csv_parser *parser)
{
    struct error ignored;

    return parser->text->source->position % DISK_BLOCK == 0 ||
           text_split(parser->text->line, ',', &parser->cells, &ignored) < 0 ||
           parser->cells.count < parser->layout.width ||
           (!*cell(parser, COLUMN_DELAY) &&
            strlen(cell(parser, COLUMN_TIME)) == WRITTEN_TIME_LENGTH);
}

static void note_cut(struct row_set *set)
{
    set->incomplete = true;
    set->end = NANOS_UNDEFINED + 1;
    warnings_add(set->warnings,
                 "the last line is unfinished, as a killed run leaves it, so it is left out; "
                 "packets sent after the last row are unknown, and may have been lost");
}

static int read_rows(struct csv_parser *parser, struct error *err)
{
    int status;

    while ((status = text_read_line(parser->text, err)) > 0) {
        bool open = !parser->text->terminated && parser->as_written;

        if (open && is_cut_row(parser)) {
            note_cut(parser->set);
            return 0;
        }
        if (take_line(parser, err) < 0)
            return -1;
        if (open && parser->as_written)
            warnings_add(parser->set->warnings,
                         "line %lu has no end; if the file was cut short, so may its last cell be",
                         parser->text->number);
    }
    return status;
}

static void warn_of_table(const struct csv_parser *parser)
{
    struct warnings *warnings = parser->set->warnings;

    if (parser->like_serial_days && parser->set->row_count > 0)
        warnings_add(warnings,
                     "the times are taken as seconds, but could be a spreadsheet's count of days; "
                     "save them as dates, or name the column time_s");
    if (parser->ignores_dates)
        warnings_add(warnings, "the times are plain numbers, so the date column is not read; for "
                               "a time of day, write 15:00:00");
    if (parser->layout.width == 1 && parser->blank_lines > 0)
        warnings_add(warnings,
                     "the table has one column, and the blank lines after its last row are left "
                     "out; if they are lost packets, write 'lost' in them");
}

static int read_table(struct csv_parser *parser, struct error *err)
{
    struct text_reader *text = parser->text;
    struct row_set *set = parser->set;

    if (text_read_line(text, err) < 0 ||
        csv_parse_header(text->line, &parser->cells, &parser->layout, &parser->conventions, err) <
            0)
        return -1;
    parser->as_written =
        text->number == 1 && strncmp(text->line, CSV_HEADER, strlen(CSV_HEADER)) == 0;
    if (parser->as_written && !text->terminated)
        note_cut(set);
    set->has_seq = set->may_wrap = has_column(parser, COLUMN_SEQ);
    set->has_time = has_column(parser, COLUMN_TIME);
    parser->like_serial_days = set->has_time && !parser->layout.unit[COLUMN_TIME];
    learn_conventions(parser);
    if (read_rows(parser, err) < 0 || csv_settle_labels(set, err) < 0)
        return -1;
    /* Release 0.1 wrote no arrival_order, but wrote its rows in that order. */
    set->arrival_order = has_column(parser, COLUMN_ARRIVAL_ORDER) ? ARRIVALS_NUMBERED
                         : parser->as_written                     ? ARRIVALS_AS_LISTED
                                                                  : ARRIVALS_UNKNOWN;
    set->from_run = parser->as_written;
    warn_of_table(parser);
    return set->stream_count || rows_add_stream(set, DEFAULT_STREAM_NAME, METER_ONE_WAY, err) ? 0
                                                                                              : -1;
}

/* Only a name can hold characters on which code pages differ. */
static void warn_of_code_page(const struct csv_parser *parser)
{
    for (unsigned i = 0; parser->text->decoding.guessed && i < parser->set->stream_count; i++)
        for (const char *at = parser->set->streams[i].name; *at; at++)
            if (*at & 0x80)
                warnings_add(parser->set->warnings,
                             "the file is not UTF-8, so its stream names are read as Windows-1252");
}

int csv_read(struct text_reader *text, struct row_set *set, struct error *err)
{
    struct csv_parser *parser = calloc(1, sizeof(*parser));

    if (!parser)
        return error_no_memory(err);
    parser->set = set;
    parser->text = text;
    parser->conventions.warnings = set->warnings;

    int status = read_table(parser, err);

    warn_of_code_page(parser);
    free(parser);
    return status < 0 ? text_in_line(text, err) : 0;
}

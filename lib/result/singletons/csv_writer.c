#include "result/singletons/csv_writer.h"

#include <stdlib.h>
#include <string.h>

#include "result/json.h"
#include "result/result.h"

#define MAX_NAME_LENGTH 255
#define NAME_CELL_SIZE CSV_CELL_SIZE(MAX_NAME_LENGTH)
#define ROW_SIZE (NAME_CELL_SIZE + 256)
#define DATE_LENGTH 20 /* of "2026-01-05T10:00:00." */

/* Rows mostly share their second, so its text is kept. */
struct date_cache {
    nanos_t second;
    struct short_text date;
};

struct row_source {
    struct csv_writer *writer;
    enum meter_kind kind;
    uint64_t arrivals;
    char name[NAME_CELL_SIZE];
};

struct csv_writer {
    struct sink *sink;
    bool direction_column;
    bool reflector_columns;
    struct date_cache near;
    struct date_cache far;
    size_t held_size;
    char held[ROW_SIZE]; /* what the last line in the sink still lacks */
    struct row_source streams[];
};

static char *put_unsigned(char *out, uint64_t number)
{
    char digits[20];
    size_t first = sizeof(digits);

    do {
        digits[--first] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    return mempcpy(out, digits + first, sizeof(digits) - first);
}

static char *put_instant(char *out, struct date_cache *cache, nanos_t instant)
{
    if (instant == NANOS_UNDEFINED)
        return out;

    nanos_t second = instant / SECOND - (instant % SECOND < 0);
    nanos_t fraction = (instant % SECOND + SECOND) % SECOND;

    if (second != cache->second || !*cache->date.text)
        *cache = (struct date_cache){second, nanos_rfc3339(instant)};
    out = mempcpy(out, cache->date.text, DATE_LENGTH);
    for (int i = 8; i >= 0; i--, fraction /= 10)
        out[i] = (char)('0' + fraction % 10);
    out[9] = 'Z';
    return out + 10;
}

static char *put_delay(char *out, const struct singleton *singleton)
{
    if (singleton->fate == SINGLETON_UNDECIDED)
        return stpcpy(out, "undecided");
    if (singleton->delay == NANOS_UNDEFINED) {
        bool lost = singleton->fate == SINGLETON_LOST || singleton->fate == SINGLETON_LATE;

        return stpcpy(out, lost ? "lost" : "untimed");
    }
    if (singleton->delay < 0)
        *out++ = '-';
    return put_unsigned(out, (uint64_t)llabs(singleton->delay));
}

static char *put_reflector(char *out, struct row_source *stream, const struct singleton *singleton)
{
    if (stream->kind != METER_REFLECTED || singleton->arrived == NANOS_UNDEFINED)
        return stpcpy(out, ",,,");
    *out++ = ',';
    out = put_unsigned(out, singleton->reflector_seq);
    *out++ = ',';
    out = put_instant(out, &stream->writer->far, singleton->reflector_rx);
    *out++ = ',';
    return put_instant(out, &stream->writer->far, singleton->reflector_tx);
}

static void write_row(void *arg, const struct singleton *singleton)
{
    struct row_source *stream = arg;
    struct csv_writer *writer = stream->writer;
    char *out = stpcpy(writer->held + writer->held_size, stream->name);

    *out++ = ',';
    sink_write(writer->sink, writer->held, (size_t)(out - writer->held));
    out = put_unsigned(writer->held, singleton->seq);
    *out++ = ',';
    out = put_instant(out, &writer->near, singleton->sent);
    *out++ = ',';
    out = put_delay(out, singleton);
    if (writer->direction_column) {
        *out++ = ',';
        out = stpcpy(out, result_direction_key(result_main_direction(stream->kind)));
    }
    if (writer->reflector_columns)
        out = put_reflector(out, stream, singleton);
    *out++ = ',';
    if (singleton->arrived != NANOS_UNDEFINED)
        out = put_unsigned(out, ++stream->arrivals);
    *out++ = '\n';
    writer->held_size = (size_t)(out - writer->held);
}

void csv_text_cell(char *out, const char *text, size_t most)
{
    bool quoted = strpbrk(text, "\",; #") != NULL;

    if (quoted)
        *out++ = '"';
    if (*text && strchr(CSV_GUARDED_STARTS, *text))
        *out++ = '\'';
    for (size_t i = 0; text[i] && i < most; i++) {
        if (text[i] == '"')
            *out++ = '"';
        *out++ = text[i];
    }
    if (quoted)
        *out++ = '"';
    *out = '\0';
}

static void write_text(struct csv_writer *writer, const char *text)
{
    sink_write(writer->sink, text, strlen(text));
}

struct csv_writer *csv_writer_create(struct sink *sink, const json_t *streams,
                                     struct meter_config *configs)
{
    size_t count = json_array_size(streams);
    struct csv_writer *writer = calloc(1, sizeof(*writer) + count * sizeof(struct row_source));

    if (!writer)
        return NULL;
    writer->sink = sink;
    for (size_t i = 0; i < count; i++) {
        struct row_source *stream = &writer->streams[i];

        stream->writer = writer;
        stream->kind = configs[i].kind;
        csv_text_cell(stream->name, json_text_at(json_array_get(streams, i), "name", ""),
                      MAX_NAME_LENGTH);
        writer->direction_column |= stream->kind != METER_ONE_WAY;
        writer->reflector_columns |= stream->kind == METER_REFLECTED;
        configs[i].on_singleton = write_row;
        configs[i].arg = stream;
    }
    writer->held_size = 1;
    *writer->held = '\n';
    write_text(writer, CSV_HEADER);
    if (writer->direction_column)
        write_text(writer, ",direction");
    if (writer->reflector_columns)
        write_text(writer, ",reflector_seq,reflector_rx,reflector_tx");
    write_text(writer, ",arrival_order");
    return writer;
}

void csv_writer_finish(struct csv_writer *writer)
{
    sink_write(writer->sink, writer->held, writer->held_size);
}

void csv_writer_destroy(struct csv_writer *writer)
{
    free(writer);
}

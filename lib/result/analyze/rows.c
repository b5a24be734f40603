#include "result/analyze/rows.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/text.h"
#include "result/json.h"
#include "result/singletons/block.h"

int rows_init(struct row_set *set, struct warnings *warnings, struct error *err)
{
    *set = (struct row_set){
        .context = json_pack("{s[]}", "streams"),
        .indexes = json_object(),
        .warnings = warnings,
        .streams = calloc(SINGLETON_MAX_STREAMS, sizeof(*set->streams)),
        .has_seq = true,
        .has_time = true,
        .end = NANOS_UNDEFINED,
    };
    return set->context && set->indexes && set->streams ? 0 : error_no_memory(err);
}

void rows_free(struct row_set *set)
{
    for (unsigned i = 0; i < set->stream_count; i++)
        free(set->streams[i].rows);
    free(set->streams);
    json_decref(set->indexes);
    json_decref(set->context);
}

struct row_stream *rows_find_stream(const struct row_set *set, const char *name)
{
    const json_t *index = json_object_get(set->indexes, name);

    return index ? &set->streams[json_integer_value(index)] : NULL;
}

static int check_new_stream(const struct row_set *set, const char *name, struct error *err)
{
    if (set->stream_count == SINGLETON_MAX_STREAMS)
        return error_set(err, STATUS_BAD_INPUT, "there are more than %d streams; split the file",
                         SINGLETON_MAX_STREAMS);
    if (!*name || strlen(name) > ROWS_MAX_NAME || !text_is_printable(name))
        return error_set(err, STATUS_BAD_INPUT, "a stream's name must be 1 to %d bytes of text",
                         ROWS_MAX_NAME);
    return 0;
}

struct row_stream *rows_add_stream(struct row_set *set, const char *name, enum meter_kind kind,
                                   struct error *err)
{
    char unique[ROWS_MAX_NAME + 16];

    if (check_new_stream(set, name, err) < 0)
        return NULL;
    snprintf(unique, sizeof(unique), "%s", name);
    for (unsigned number = 2; json_object_get(set->indexes, unique); number++)
        snprintf(unique, sizeof(unique), "%s #%u", name, number);

    json_t *context = json_pack("{ss}", "name", unique);

    if (json_array_append_new(json_at(set->context, "streams"), context) < 0 ||
        json_object_set_new(set->indexes, unique, json_integer(set->stream_count)) < 0) {
        error_no_memory(err);
        return NULL;
    }
    set->streams[set->stream_count] = (struct row_stream){
        .name = json_text_at(context, "name", ""), .context = context, .kind = kind};
    return &set->streams[set->stream_count++];
}

static bool is_usable(nanos_t time)
{
    return time == NANOS_UNDEFINED || singleton_time_in_range(time);
}

int rows_append(struct row_set *set, struct row_stream *stream, const struct row *row,
                struct error *err)
{
    if (!is_usable(row->time) || !is_usable(row->reflector_rx) || !is_usable(row->reflector_tx) ||
        (row->fate == ROW_TIMED && !singleton_span_in_range(row->elapsed)))
        return error_set(err, STATUS_BAD_INPUT,
                         "its times are many years apart, or not of the years 1900 to 2115");
    if (++set->row_count > ROWS_MAX)
        return error_set(err, STATUS_BAD_INPUT,
                         "there are more than %d packets; split the file, or store long runs in "
                         "the binary form",
                         ROWS_MAX);
    if (stream->count == stream->capacity) {
        size_t capacity = stream->capacity + stream->capacity / 2 + 64;
        struct row *rows = reallocarray(stream->rows, capacity, sizeof(*rows));

        if (!rows)
            return error_no_memory(err);
        stream->rows = rows;
        stream->capacity = capacity;
    }
    stream->rows[stream->count++] = *row;
    return 0;
}

void rows_sort(void *items, size_t count, size_t size, int (*order)(const void *, const void *))
{
    for (size_t i = 1; i < count; i++) {
        if (order((char *)items + (i - 1) * size, (char *)items + i * size) > 0) {
            qsort(items, count, size, order);
            return;
        }
    }
}

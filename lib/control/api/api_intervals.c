/* GET /runs/ID/intervals: every interval of a run that began within a range of time, as CSV. */
#include <stdlib.h>
#include <string.h>

#include "control/api/api.h"
#include "control/intervals/interval_csv.h"
#include "result/json.h"
#include "result/result.h"

#define CSV_TYPE "text/csv; charset=utf-8"

struct interval_table {
    nanos_t from;
    nanos_t until;
    bool has_header;
    struct interval_cursor cursor; /* of a table that comes from the interval log */
    json_t *lengths;               /* each entry's interval_ns, by its number as a text */
};

static void put_row(FILE *out, struct interval_table *table, const struct interval_source *source,
                    const char *direction, const json_t *interval)
{
    nanos_t start = json_instant_at(interval, "start");

    if (start < table->from || start >= table->until)
        return;
    if (!table->has_header)
        interval_csv_header(out, interval);
    table->has_header = true;
    interval_csv_row(out, source, direction, interval);
}

static void put_line(FILE *out, struct interval_table *table, const json_t *line)
{
    struct interval_source source = {json_text_at(line, "name", ""), "",
                                     json_integer_value(json_at(line, "entry")), 0};
    const json_t *stream = json_array_get(json_at(line, "context.streams"), 0);
    struct short_text key;

    snprintf(key.text, sizeof(key.text), "%lld", (long long)source.entry);
    if (stream)
        json_object_set(table->lengths, key.text, json_at(stream, "interval_ns"));
    source.length_ns = json_integer_value(json_object_get(table->lengths, key.text));
    put_row(out, table, &source, json_text_at(line, "direction", ""), json_at(line, "interval"));
}

/* One row of the log at a time, so that other clients have their turn. */
static char *more_rows(void *arg, struct http_stream *stream)
{
    struct appliance *appliance = arg;
    struct interval_table *table = stream->state;
    json_t *lines = interval_log_next(&appliance->store.database, &table->cursor);
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    for (size_t i = 0; out && i < json_array_size(lines); i++)
        put_line(out, table, json_array_get(lines, i));
    if (out && !lines && !table->has_header)
        interval_csv_header(out, NULL);
    stream->broken = !out || fclose(out) != 0 || table->cursor.damaged;
    stream->ended = !lines || stream->broken;
    json_decref(lines);
    return text;
}

static void free_table(void *arg)
{
    struct interval_table *table = arg;

    json_decref(table->lengths);
    free(table);
}

static void reply_from_log(struct call *call, struct round_key key)
{
    struct interval_table *table = malloc(sizeof(*table));

    if (!table) {
        http_text(call->reply, NULL, NULL);
        return;
    }
    *table = (struct interval_table){call->from, call->until, .lengths = json_object()};
    table->cursor = (struct interval_cursor){key, .from = call->from, .until = call->until};
    call->reply->status = 200;
    call->reply->type = CSV_TYPE;
    call->reply->stream = (struct http_stream){more_rows, .state = table, .release = free_table};
}

static void put_streams(FILE *out, struct interval_table *table, const json_t *result)
{
    json_t *stream, *interval;
    size_t entry, i;

    json_array_foreach (json_at(result, "streams"), entry, stream) {
        struct interval_source source = {json_text_at(stream, "name", ""), "", (json_int_t)entry,
                                         json_nanos_at(stream, "interval_ns")};

        for (enum direction d = 0; d < DIRECTION_COUNT; d++)
            json_array_foreach (json_at(json_at(stream, result_direction_key(d)), "intervals"), i,
                                interval)
                put_row(out, table, &source, result_direction_key(d), interval);
    }
    if (!table->has_header)
        interval_csv_header(out, NULL);
}

static void reply_from_result(struct call *call)
{
    struct interval_table table = {.from = call->from, .until = call->until};
    char *text = api_result_text(call);

    if (!text)
        return;

    json_t *result = json_loads(text, 0, NULL);
    size_t size;

    free(text);
    text = NULL;

    FILE *out = result ? open_memstream(&text, &size) : NULL;
    if (out) {
        put_streams(out, &table, result);
        fclose(out);
    }
    http_text(call->reply, CSV_TYPE, text);
    json_decref(result);
}

static bool read_instant(struct call *call, const char *name, nanos_t *instant)
{
    const char *text = http_query(call->request, name);
    json_t *holder = json_pack("{ss?}", name, text);
    nanos_t given = json_instant_at(holder, name);

    json_decref(holder);
    if (text && given == NANOS_UNDEFINED)
        http_error(call->reply, 400, "%s must be a time such as 2027-01-05T10:00:00Z", name);
    else if (text)
        *instant = given;
    return call->reply->status == 0;
}

void api_list_intervals(struct call *call)
{
    const struct run *run = &call->run;

    call->until = NANOS_NEVER;
    if (!read_instant(call, "since", &call->from) || !read_instant(call, "until", &call->until))
        return;
    if (run->state == RUN_RUNNING)
        reply_from_log(call, (struct round_key){run_number(run->id), run->rounds + 1});
    else if (run->has_log)
        reply_from_log(call, run_round_key(run));
    else
        api_work_begin(call, reply_from_result);
}

/* One table for a spreadsheet: a row for each stream and direction, or for each frame size. Rows
 * are gathered as objects first, since the percentiles and loads decide the columns. */
#include <string.h>

#include "base/text.h"
#include "result/report/figure_table.h"
#include "result/report/parts.h"
#include "result/singletons/csv_writer.h"

#define LONGEST_TEXT 8191

struct csv_table {
    json_t *columns;       /* only its keys matter, in the order of their first use */
    json_t *later_columns; /* these follow all others, so that none of release 0.1 moves */
    json_t *rows;
    json_t *warnings; /* the result's, as one text */
    json_t *row;
    const json_t *figures;     /* of the direction that `row` is for */
    const json_t *calibration; /* of that direction */
    bool failed;
};

static void begin_row(struct csv_table *table)
{
    table->row = json_object();
    if (json_array_append_new(table->rows, table->row) < 0)
        table->row = NULL;
}

static void put(struct csv_table *table, const char *column, json_t *value)
{
    table->failed |= json_object_set(table->columns, column, json_null()) < 0 ||
                     json_object_set(table->row, column, value ? value : json_null()) < 0;
}

/* Takes value, which may be NULL. */
static void put_later(struct csv_table *table, const char *column, json_t *value)
{
    table->failed |= json_object_set(table->later_columns, column, json_null()) < 0;
    table->failed |= json_object_set_new(table->row, column, value ? value : json_null()) < 0;
}

static void put_new(struct csv_table *table, const char *column, json_t *value)
{
    put(table, column, value);
    json_decref(value);
}

static void put_members(struct csv_table *table, const char *prefix, json_t *object,
                        const char *suffix)
{
    const char *key;
    json_t *value;

    json_object_foreach (object, key, value) {
        char column[96];

        snprintf(column, sizeof(column), "%s_%s%s", prefix, key, suffix);
        if (!json_is_array(value) && !json_is_object(value))
            put(table, column, value);
    }
}

static json_t *joined(const json_t *sentences)
{
    json_t *text = json_string(""), *sentence;
    size_t index;

    json_array_foreach (sentences, index, sentence) {
        if (json_string_length(text) > LONGEST_TEXT)
            break;

        json_t *longer =
            json_sprintf("%s%s%s", text ? json_string_value(text) : "", index ? "; " : "",
                         json_is_string(sentence) ? json_string_value(sentence) : "");

        json_decref(text);
        text = longer;
    }
    return text;
}

static void put_verdict(struct csv_table *table, const json_t *result, const json_t *holder)
{
    put(table, "outcome", json_at(holder, "verdict.outcome"));
    put_new(table, "reasons", joined(json_at(holder, "verdict.reasons")));
    put(table, "simulated", json_at(result, "simulated"));
    put(table, "complete", json_at(result, "complete"));
}

static void put_doubts(struct csv_table *table, struct doubt_text doubts)
{
    put_later(table, "doubts", json_string(doubts.text));
    put_later(table, "warnings", json_incref(table->warnings));
}

/* The columns "NAME_low" and "NAME_high", with `kind` before those endings. */
static void put_pair(struct csv_table *table, const char *name, const char *kind,
                     const json_t *pair)
{
    for (size_t end = 0; json_is_array(pair) && end < 2; end++) {
        char column[128];

        snprintf(column, sizeof(column), "%s_%s%s", name, kind, end ? "high" : "low");
        put_later(table, column, json_incref(json_array_get(pair, end)));
    }
}

/* `bounds` is a direction's ranges, or its confidence intervals. */
static void put_bounds(struct csv_table *table, const json_t *bounds, const char *kind)
{
    static const char *const groups[][2] = {{"delay_ns", "delay"}, {"pdv_ns", "pdv"}};
    const char *key;
    json_t *pair;

    put_pair(table, "loss_percent", kind, json_at(bounds, "loss_percent"));
    for (size_t i = 0; i < sizeof(groups) / sizeof(*groups); i++) {
        json_object_foreach (json_at(bounds, groups[i][0]), key, pair) {
            char name[96];

            snprintf(name, sizeof(name), "%s_%s_ns", groups[i][1], key);
            put_pair(table, name, kind, pair);
        }
    }
}

static void put_what_is_unsure(struct csv_table *table, const json_t *ranges)
{
    static const char *const columns[][2] = {
        {"untimed", "untimed"},
        {"undecided", "undecided"},
        {"unattributed", "unattributed"},
        {"loss_percent_at_most", "loss_percent_at_most"},
        {"availability_seconds", "availability.seconds"},
        {"availability_percent_at_least", "availability.percent_at_least"},
        {"availability_percent_at_most", "availability.percent_at_most"},
        {"confidence_percent", "confidence_intervals.level_percent"},
    };

    for (size_t i = 0; i < sizeof(columns) / sizeof(*columns); i++)
        put_later(table, columns[i][0], json_incref(json_at(table->figures, columns[i][1])));
    if (ranges)
        put_later(table, "not_timed", json_incref(json_at(ranges, "not_timed")));
    put_bounds(table, ranges, "");
    put_pair(table, "reordered", "", json_at(ranges, "reordered"));
    put_bounds(table, json_at(table->figures, "confidence_intervals"), "confidence_");
}

static void put_figure(void *arg, const char *column, const char *key, enum figure_kind kind)
{
    struct csv_table *table = arg;

    if (kind == FIGURE_ALL_TIMES)
        put_members(table, column, json_at(table->figures, key), "_ns");
    else
        put(table, column,
            json_at(kind == FIGURE_ERROR_BAR ? table->calibration : table->figures, key));
}

static void put_direction(struct csv_table *table, const json_t *stream, const char *direction)
{
    const json_t *check;
    size_t index;

    put(table, "stream", json_at(stream, "name"));
    put_new(table, "direction", json_string(direction));
    put(table, "achieved_pps", json_at(stream, "schedule.achieved_pps"));
    table->figures = json_at(stream, direction);
    table->calibration = json_at(json_at(stream, "calibration.directions"), direction);
    figure_table_walk(FIGURES_CSV, stream, put_figure, table);
    json_array_foreach (json_at(stream, "verdict.checks"), index, check) {
        char column[64];

        if (strcmp(json_text_at(check, "direction", ""), direction) != 0)
            continue;
        snprintf(column, sizeof(column), "%s_limit_%s", json_text_at(check, "metric", ""),
                 json_text_at(check, "unit", ""));
        put(table, column, json_at(check, "limit"));
    }
}

static void put_streams(struct csv_table *table, const json_t *result, const json_t *section)
{
    const json_t *stream;
    size_t index;

    json_array_foreach (json_at(section, "streams"), index, stream) {
        for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
            if (!json_at(stream, result_direction_key(d)))
                continue;
            begin_row(table);
            if (section != result) {
                put(table, "step", json_at(section, "name"));
                put(table, "step_outcome", json_at(section, "verdict.outcome"));
            }
            put_direction(table, stream, result_direction_key(d));
            put(table, "t0", json_at(json_at(stream, "t0") ? stream : section, "t0"));
            put(table, "tf", json_at(json_at(stream, "tf") ? stream : section, "tf"));
            put(table, "clock_synchronized", json_at(section, "clock.synchronized"));
            if (section != result) {
                put(table, "offered_bps", json_at(stream, "information_rate.offered_bps"));
                put(table, "received_bps", json_at(stream, "information_rate.received_bps"));
            }

            /* The verdict on a round trip says nothing of either one-way direction. */
            bool judged = report_find_check(stream, d, NULL) ||
                          !json_array_size(json_at(stream, "verdict.checks"));
            put_verdict(table, result, judged ? stream : NULL);
            put_doubts(table, report_doubts(result, section, stream, d, DOUBTS_ALL));
            put_what_is_unsure(table, report_ranges(stream, d));
        }
    }
}

/* delivered_pps is among the later columns. */
static void put_throughput(struct csv_table *table, const json_t *entry)
{
    json_t *members = json_copy(json_at(entry, "throughput"));

    json_object_del(members, "delivered_pps");
    put_members(table, "throughput", members, "");
    json_decref(members);
}

static void put_ranges_of_size(struct csv_table *table, const json_t *entry)
{
    json_t *delivered = json_at(entry, "throughput.delivered_pps");

    if (!delivered)
        return;
    put_later(table, "throughput_delivered_pps", json_incref(delivered));
    put_later(table, "throughput_pps_low", json_rounded(report_least_throughput(entry), 3));
    put_later(table, "throughput_pps_high", json_incref(json_at(entry, "throughput.lossy_pps")));
    if (json_at(entry, "latency"))
        put_later(table, "latency_ranges", json_string(report_delay_ranges(entry, NULL).text));
}

static void put_frame_size(struct csv_table *table, const json_t *result, const json_t *entry)
{
    const json_t *point;
    size_t index;

    begin_row(table);
    put(table, "frame_size", json_at(entry, "frame_size"));
    put(table, "theoretical_pps", json_at(entry, "theoretical_pps"));
    put(table, "throughput_pps", json_at(entry, "throughput_pps"));
    put_throughput(table, entry);
    put_members(table, "latency", json_at(entry, "latency"), "");
    put_members(table, "back_to_back", json_at(entry, "back_to_back"), "");
    put_verdict(table, result, entry);
    put(table, "shortened", json_at(result, "shortened"));
    put_doubts(table, report_doubts(result, entry, NULL, 0, DOUBTS_ALL));
    put_ranges_of_size(table, entry);
    json_array_foreach (json_at(entry, "frame_loss"), index, point) {
        char column[64];

        /* A cell has no room to say that a figure is in doubt. */
        snprintf(column, sizeof(column), "loss_percent_at_%g",
                 json_number_at(point, "load_percent"));
        put(table, column, json_at(point, "cause") ? NULL : json_at(point, "loss_percent"));
    }
}

/* A row for each check, which names the ports so that the rows of several hosts can be pooled. */
static void put_selftest(struct csv_table *table, const json_t *result)
{
    static const char *const keys[] = {"outcome",  "value_ns", "low_ns", "high_ns",
                                       "limit_ns", "finding",  "cause",  "cure"};
    const json_t *ports = json_at(result, "ports"), *check;
    size_t index;

    json_array_foreach (json_at(result, "checks"), index, check) {
        begin_row(table);
        put(table, "check", json_at(check, "name"));
        for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
            put(table, keys[i], json_at(check, keys[i]));
        put_members(table, "port", json_array_get(ports, 0), "");
        put_members(table, "rx_port", json_array_get(ports, 1), "");
        put(table, "simulated", json_at(result, "simulated"));
        put(table, "complete", json_at(result, "complete"));
    }
}

/* A spreadsheet skips white space before it looks for a formula, and ends a row at a line break. */
static void write_text(FILE *out, const char *text)
{
    char plain[LONGEST_TEXT + 1], cell[CSV_CELL_SIZE(LONGEST_TEXT)];

    snprintf(plain, sizeof(plain), "%s", text);
    for (char *at = plain; *at; at++)
        if ((unsigned char)*at < ' ')
            *at = ' ';
    csv_text_cell(cell, text_skip_spaces(plain), LONGEST_TEXT);
    fputs(cell, out);
}

static void write_cell(FILE *out, const json_t *value)
{
    if (json_is_string(value))
        write_text(out, json_string_value(value));
    else if (json_is_number(value) || json_is_boolean(value))
        json_dumpf(value, out, JSON_ENCODE_ANY | RESULT_DUMP_FLAGS);
}

static void write_row(FILE *out, json_t *columns, const json_t *row)
{
    const char *column, *comma = "";
    json_t *unused;

    json_object_foreach (columns, column, unused) {
        fputs(comma, out);
        if (row)
            write_cell(out, json_object_get(row, column));
        else
            write_text(out, column);
        comma = ",";
    }
    fputc('\n', out);
}

int report_csv(FILE *out, const json_t *result, struct error *err)
{
    struct csv_table table = {.columns = json_object(),
                              .later_columns = json_object(),
                              .warnings = joined(json_at(result, "warnings")),
                              .rows = json_array()};
    char name[SECTION_NAME_SIZE];
    const json_t *section;

    for (size_t i = 0; (section = report_section(result, i, name, sizeof(name))); i++) {
        if (json_at(section, "frame_size"))
            put_frame_size(&table, result, section);
        else if (report_is(section, "selftest"))
            put_selftest(&table, result);
        else
            put_streams(&table, result, section);
    }
    table.failed |= json_object_update_new(table.columns, table.later_columns) < 0;
    if (!table.failed) {
        write_row(out, table.columns, NULL);
        for (size_t i = 0; i < json_array_size(table.rows); i++)
            write_row(out, table.columns, json_array_get(table.rows, i));
    }
    json_decref(table.columns);
    json_decref(table.rows);
    json_decref(table.warnings);
    return table.failed ? error_no_memory(err) : 0;
}

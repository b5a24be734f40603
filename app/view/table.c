#include "view/table.h"

#include <string.h>

#include "result/json.h"
#include "result/result.h"
#include "view/context.h"
#include "view/format.h"
#include "view/registry.h"
#include "view/sweep.h"
#include "view/verdict.h"

#define MOST_STREAMS_IN_FULL 3
#define LABEL_WIDTH 24
#define CELL_WIDTH 23
#define HISTOGRAM_ROWS 8
#define BAR_WIDTH 36

/* One stream's directions side by side. */
struct grid {
    FILE *out;
    const json_t *stream;
    const json_t *columns[DIRECTION_COUNT];
    enum direction directions[DIRECTION_COUNT];
    unsigned count;
};

typedef struct short_text formatter(const json_t *value);

static struct grid grid_of(FILE *out, const json_t *stream)
{
    struct grid grid = {.out = out, .stream = stream};

    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        grid.columns[grid.count] = json_at(stream, result_direction_key(d));
        grid.directions[grid.count] = d;
        if (grid.columns[grid.count] && ++grid.count == DIRECTION_COUNT)
            break;
    }
    return grid;
}

/* printf() pads by bytes, and "±" has two. */
static void put_cell(FILE *out, int width, const char *text)
{
    fprintf(out, " %*s", width + (strstr(text, "±") != NULL), text);
}

static void put_label(const struct grid *grid, const char *label)
{
    fprintf(grid->out, "  %-*s", LABEL_WIDTH, label);
}

static void row(const struct grid *grid, const char *label, const char *path, formatter *format)
{
    put_label(grid, label);
    for (unsigned i = 0; i < grid->count; i++)
        put_cell(grid->out, CELL_WIDTH, format(json_at(grid->columns[i], path)).text);
    fputc('\n', grid->out);
}

static bool any_above(const struct grid *grid, const char *path, double least)
{
    for (unsigned i = 0; i < grid->count; i++)
        if (json_number_value(json_at(grid->columns[i], path)) > least)
            return true;
    return false;
}

static void row_unless_zero(const struct grid *grid, const char *label, const char *path)
{
    if (any_above(grid, path, 0))
        row(grid, label, path, format_value);
}

static void count_rows(const struct grid *grid)
{
    row(grid, "sent", "sent", format_value);
    row(grid, "received", "received", format_value);
    row_unless_zero(grid,
                    json_number_value(json_at(grid->stream, "dns.errors")) > 0
                        ? "  errors or no stamp"
                        : "  without a stamp",
                    "untimed");
    row(grid, "lost", "lost", format_value);
    row_unless_zero(grid, "  later than Tmax", "late");
    row_unless_zero(grid, "  corrupt", "corrupt");
    row_unless_zero(grid, "  loss periods", "loss_periods.count");
    row(grid, "loss", "loss_percent", format_percent);
    row_unless_zero(grid, "undecided", "undecided");
    row_unless_zero(grid, "lost, direction unknown", "unattributed");
    if (any_above(grid, "undecided", 0) || any_above(grid, "unattributed", 0))
        row(grid, "loss if those were lost", "loss_percent_at_most", format_percent);
    row(grid, "duplicates", "duplicates", format_value);
    row(grid, "reordered", "reordered", format_value);
    if (any_above(grid, "reordered", 0))
        row(grid, "  greatest extent", "reordering.extent_max", format_value);
}

static void percentile_row(const struct grid *grid, const char *label, const char *group,
                           const char *key)
{
    char text[64];
    char path[64];

    snprintf(text, sizeof(text), "%s %s", label, key);
    if (strchr(text, '_'))
        *strchr(text, '_') = '.';
    snprintf(path, sizeof(path), "%s.%s", group, key);
    row(grid, text, path, format_time);
}

static void inverse_rows(const struct grid *grid)
{
    const json_t *entry;
    size_t index;

    json_array_foreach (json_at(grid->columns[0], "inverse_percentiles"), index, entry) {
        char label[96];

        snprintf(label, sizeof(label), "sent, within %s",
                 format_time(json_at(entry, "threshold_ns")).text);
        put_label(grid, label);
        for (unsigned i = 0; i < grid->count; i++) {
            const json_t *own =
                json_array_get(json_at(grid->columns[i], "inverse_percentiles"), index);

            put_cell(grid->out, CELL_WIDTH,
                     format_percent(json_at(own, "percent_with_losses")).text);
        }
        fputc('\n', grid->out);
    }
}

static void delay_rows(const struct grid *grid)
{
    const char *last = NULL;
    const char *key;
    json_t *value;

    row(grid, "delay min", "delay_ns.min", format_time);
    row(grid, "      median", "delay_ns.median", format_time);
    row(grid, "      mean", "delay_ns.mean", format_time);
    json_object_foreach (json_at(grid->columns[0], "delay_ns"), key, value) {
        if (*key != 'p')
            continue;
        percentile_row(grid, "     ", "delay_ns", key);
        last = key;
    }
    row(grid, "      max", "delay_ns.max", format_time);
    row(grid, "      stddev", "delay_ns.stddev", format_time);
    if (any_above(grid, "resolution_ns", 1))
        row(grid, "      resolution", "resolution_ns", format_time);
    inverse_rows(grid);
    percentile_row(grid, "PDV  ", "pdv_ns", last ? last : "max");
    row(grid, "IPDV  min", "ipdv_ns.min", format_time);
    row(grid, "      max", "ipdv_ns.max", format_time);
}

static struct short_text error_bar(const json_t *stream, enum direction direction, bool level)
{
    const json_t *figures =
        json_at(json_at(stream, "calibration.directions"), result_direction_key(direction));
    struct short_text out = {"uncalibrated"};

    if (json_at(figures, "e_ns"))
        snprintf(out.text, sizeof(out.text), "± %s%s", format_time(json_at(figures, "e_ns")).text,
                 level ? " (95%)" : "");
    else if (figures)
        return (struct short_text){"unknown"};
    return out;
}

static void error_row(const struct grid *grid)
{
    put_label(grid, "error of a delay");
    for (unsigned i = 0; i < grid->count; i++)
        put_cell(grid->out, CELL_WIDTH, error_bar(grid->stream, grid->directions[i], true).text);
    fputc('\n', grid->out);
}

static json_int_t bins_total(const json_t *bins, size_t first, size_t end)
{
    json_int_t total = 0;

    for (size_t i = first; i < end; i++)
        total += json_integer_value(json_at(json_array_get(bins, i), "count"));
    return total;
}

static void view_histogram(FILE *out, const char *direction, const json_t *bins)
{
    size_t count = json_array_size(bins);
    size_t step = (count + HISTOGRAM_ROWS - 1) / HISTOGRAM_ROWS;
    json_int_t tallest = 1;

    if (count < 2)
        return;
    for (size_t i = 0; i < count; i += step)
        if (bins_total(bins, i, i + step) > tallest)
            tallest = bins_total(bins, i, i + step);
    fprintf(out, "\n  %s delays\n", direction);
    for (size_t i = 0; i < count; i += step) {
        size_t last = i + step < count ? i + step - 1 : count - 1;
        json_int_t total = bins_total(bins, i, i + step);
        int length = total ? 1 + (int)((BAR_WIDTH - 1) * (double)total / (double)tallest) : 0;

        fprintf(out, "  %14s to %-14s %12" JSON_INTEGER_FORMAT "%s",
                format_time(json_at(json_array_get(bins, i), "low_ns")).text,
                format_time(json_at(json_array_get(bins, last), "high_ns")).text, total,
                length ? " " : "");
        while (length-- > 0)
            fputc('#', out);
        fputc('\n', out);
    }
}

static void view_stream(FILE *out, const json_t *stream, bool calibrating)
{
    struct grid grid = grid_of(out, stream);

    fprintf(out, "\nstream %s\n", format_value(json_at(stream, "name")).text);
    view_stream_context(out, stream);
    if (grid.count == 0)
        return;
    fputc('\n', out);
    put_label(&grid, "");
    for (unsigned i = 0; i < grid.count; i++)
        put_cell(out, CELL_WIDTH, result_direction_key(grid.directions[i]));
    fputc('\n', out);
    count_rows(&grid);
    delay_rows(&grid);
    if (!calibrating)
        error_row(&grid);
    view_histogram(out, result_direction_key(grid.directions[grid.count - 1]),
                   json_at(grid.columns[grid.count - 1], "histogram"));
    view_registry(out, stream);
    if (calibrating)
        view_calibration_found(out, stream);
}

static void view_stream_briefly(FILE *out, const json_t *stream, bool calibrating)
{
    struct grid grid = grid_of(out, stream);

    if (grid.count == 0)
        return;

    enum direction direction = grid.directions[grid.count - 1];
    const json_t *figures = grid.columns[grid.count - 1];
    struct short_text name = format_value(json_at(stream, "name"));
    struct line line = {out, "", 0};

    fprintf(out, strlen(name.text) > 12 ? "%s\n            " : "%-12s", name.text);
    fprintf(out, " %-10s", result_direction_key(direction));
    put_cell(out, 11, format_value(json_at(figures, "sent")).text);
    put_cell(out, 9, format_value(json_at(figures, "lost")).text);
    put_cell(out, 12, format_time(json_at(figures, "delay_ns.min")).text);
    put_cell(out, 12, format_time(json_at(figures, "delay_ns.median")).text);
    put_cell(out, 12, format_time(json_at(figures, "delay_ns.max")).text);
    put_cell(out, 13, error_bar(stream, direction, false).text);
    fputc('\n', out);
    if (calibrating)
        line_add(&line, "systematic error %s",
                 format_time(json_at(stream, "calibration.systematic_error_ns")).text);
    if (json_number_value(json_at(figures, "duplicates")) > 0)
        line_add(&line, "duplicates %s", format_value(json_at(figures, "duplicates")).text);
    if (json_number_value(json_at(figures, "reordered")) > 0)
        line_add(&line, "reordered %s", format_value(json_at(figures, "reordered")).text);
    if (json_number_value(json_at(stream, "schedule.not_sent")) > 0)
        line_add(&line, "not sent %s", format_value(json_at(stream, "schedule.not_sent")).text);
    line_end(&line);
    view_stream_context_briefly(out, stream);
    view_tester(out, "tester", stream);
    view_registry(out, stream);
}

void view_table(FILE *out, const json_t *result)
{
    const json_t *streams = json_at(result, "streams");
    bool calibrating = strcmp(json_text_at(result, "procedure", ""), "calibrate") == 0;
    bool brief = json_array_size(streams) > MOST_STREAMS_IN_FULL;
    const json_t *stream;
    size_t index;

    view_run_context(out, result);
    if (brief)
        fprintf(out, "\n%-12s %-10s %11s %9s %12s %12s %12s %13s\n", "stream", "direction", "sent",
                "lost", "delay min", "median", "max", "error (95%)");
    json_array_foreach (streams, index, stream) {
        if (brief)
            view_stream_briefly(out, stream, calibrating);
        else
            view_stream(out, stream, calibrating);
    }
    if (brief)
        fputs("\n--json gives every figure, and each stream's path and schedule.\n", out);
    view_sweep(out, result);
    view_checks(out, result);
    view_verdict(out, result);
}

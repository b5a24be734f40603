#include "view/table.h"

#include <string.h>

#include "result/report/doubts.h"
#include "result/report/figure_table.h"
#include "result/result.h"
#include "view/parts.h"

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
    bool calibrating;
};

static struct grid grid_of(FILE *out, const json_t *stream, bool calibrating)
{
    struct grid grid = {.out = out, .stream = stream, .calibrating = calibrating};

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

static void inverse_rows(const struct grid *grid, const char *prefix, const char *key)
{
    const json_t *entry;
    size_t index;

    json_array_foreach (json_at(grid->columns[0], key), index, entry) {
        char label[96];

        snprintf(label, sizeof(label), "%s %s", prefix,
                 format_time(json_at(entry, "threshold_ns")).text);
        put_label(grid, label);
        for (unsigned i = 0; i < grid->count; i++) {
            const json_t *own = json_array_get(json_at(grid->columns[i], key), index);

            put_cell(grid->out, CELL_WIDTH,
                     format_percent(json_at(own, "percent_with_losses")).text);
        }
        fputc('\n', grid->out);
    }
}

static struct short_text error_bar(const json_t *stream, enum direction direction,
                                   bool with_confidence)
{
    const json_t *figures =
        json_at(json_at(stream, "calibration.directions"), result_direction_key(direction));
    struct short_text out = {"uncalibrated"};

    if (json_at(figures, "e_ns"))
        snprintf(out.text, sizeof(out.text), "± %s%s", format_time(json_at(figures, "e_ns")).text,
                 with_confidence ? " (95%)" : "");
    else if (figures)
        return (struct short_text){"unknown"};
    return out;
}

static void figure_row(void *arg, const char *label, const char *key, enum figure_kind kind)
{
    const struct grid *grid = arg;

    if (kind == FIGURE_INVERSE)
        inverse_rows(grid, label, key);
    if (kind == FIGURE_INVERSE || (kind == FIGURE_ERROR_BAR && grid->calibrating))
        return;

    /* A DNS reply that reports an error is received, but not timed. */
    if (strcmp(key, "untimed") == 0 && json_number_at(grid->stream, "dns.errors") > 0)
        label = "  errors or no stamp";
    put_label(grid, label);
    for (unsigned i = 0; i < grid->count; i++) {
        const json_t *value = json_at(grid->columns[i], key);
        struct short_text cell =
            kind == FIGURE_COUNT ? format_value(value)
            : figure_is_range(kind)
                ? figure_range_text(grid->stream, grid->directions[i], key, kind)
            : kind == FIGURE_PERCENT ? format_percent(value)
            : kind == FIGURE_TIME    ? format_time(value)
                                     : error_bar(grid->stream, grid->directions[i], true);

        put_cell(grid->out, CELL_WIDTH, cell.text);
    }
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

static void view_direction_doubts(FILE *out, const json_t *result, const json_t *stream)
{
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (json_at(stream, result_direction_key(d)))
            view_doubts(out, result_direction_key(d),
                        report_doubts(result, result, stream, d, DOUBTS_OF_PACKETS).text);
}

void view_delay_ranges(FILE *out, const json_t *section, const json_t *stream)
{
    struct doubt_text ranges = report_delay_ranges(section, stream);
    char text[sizeof(ranges.text) + 16];

    snprintf(text, sizeof(text), "true ranges: %s", ranges.text);
    if (*ranges.text)
        view_remark(out, text);
}

static void view_stream(FILE *out, const json_t *result, const json_t *stream, bool calibrating)
{
    struct grid grid = grid_of(out, stream, calibrating);

    fprintf(out, "\nstream %s\n", format_value(json_at(stream, "name")).text);
    view_stream_context(out, stream);
    if (grid.count == 0)
        return;
    fputc('\n', out);
    put_label(&grid, "");
    for (unsigned i = 0; i < grid.count; i++)
        put_cell(out, CELL_WIDTH, result_direction_key(grid.directions[i]));
    fputc('\n', out);
    figure_table_walk(FIGURES_TERMINAL, stream, figure_row, &grid);
    view_direction_doubts(out, result, stream);
    view_histogram(out, result_direction_key(grid.directions[grid.count - 1]),
                   json_at(grid.columns[grid.count - 1], "histogram"));
    view_registry(out, stream);
    if (calibrating)
        view_calibration(out, stream);
}

static void view_stream_briefly(FILE *out, const json_t *result, const json_t *stream,
                                bool calibrating)
{
    struct grid grid = grid_of(out, stream, calibrating);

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
    view_unless_zero(&line, "duplicates", json_at(figures, "duplicates"));
    view_unless_zero(&line, "reordered", json_at(figures, "reordered"));
    line_end(&line);
    view_doubts(out, NULL,
                report_doubts(result, result, stream, direction, DOUBTS_OF_PACKETS).text);
    view_delay_ranges(out, NULL, stream);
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
            view_stream_briefly(out, result, stream, calibrating);
        else
            view_stream(out, result, stream, calibrating);
    }
    if (brief)
        fputs("\n--json gives every figure, and each stream's path and schedule.\n", out);
    view_sweep(out, result);
    view_checks(out, result);
    view_verdict(out, result);
}

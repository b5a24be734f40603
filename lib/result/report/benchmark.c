/* The tables and curves that RFC 2544 26 and RFC 9004 7 ask for. */
#include <math.h>
#include <string.h>

#include "result/report/chart.h"
#include "result/report/parts.h"

#define COLOURS 8

static bool any_has(const json_t *sizes, const char *key)
{
    for (size_t i = 0; i < json_array_size(sizes); i++)
        if (json_at(json_array_get(sizes, i), key))
            return true;
    return false;
}

static double extreme(const json_t *sizes, const char *path, double (*pick)(double, double))
{
    double found = NAN;

    for (size_t i = 0; i < json_array_size(sizes); i++)
        found = pick(found, json_number_at(json_array_get(sizes, i), path));
    return found;
}

/* The entry with the next larger frames, since users list sizes in any order. */
static const json_t *next_size(const json_t *sizes, const json_t *after)
{
    const json_t *next = NULL, *entry;
    size_t index;

    json_array_foreach (sizes, index, entry) {
        double size = json_number_at(entry, "frame_size");

        if (size > (after ? json_number_at(after, "frame_size") : 0) &&
            (!next || size < json_number_at(next, "frame_size")))
            next = entry;
    }
    return next;
}

static void curve(struct chart *chart, const json_t *sizes, const char *path, const char *line,
                  const char *dot)
{
    chart_line_begin(chart, line);
    for (const json_t *at = NULL; (at = next_size(sizes, at));)
        chart_line_to(chart, json_number_at(at, "frame_size"), json_number_at(at, path));
    chart_line_end(chart);
    for (const json_t *at = NULL; dot && (at = next_size(sizes, at));)
        chart_dot(chart, dot, json_number_at(at, "frame_size"), json_number_at(at, path));
}

static struct chart size_chart(FILE *out, const json_t *sizes, struct axis y)
{
    return (struct chart){out, {SCALE_PLAIN, .max = extreme(sizes, "frame_size", fmax)}, y, false};
}

static void plot_throughput(FILE *out, const json_t *sizes)
{
    double least = extreme(sizes, "throughput_pps", fmin);
    double most = fmax(extreme(sizes, "theoretical_pps", fmax), extreme(sizes, "max_pps", fmax));
    bool log = least > 0 && most > 100 * least;
    struct chart chart =
        size_chart(out, sizes, (struct axis){SCALE_PPS, log ? least : 0, most, .log = log});

    chart_begin(&chart, "Throughput, frames a second", "frame size, bytes");
    curve(&chart, sizes, "theoretical_pps", "line c7", "dot c7");
    curve(&chart, sizes, "throughput_pps", "line c0", "dot c0");
    chart_caption(&chart);
    chart_key(&chart, "line c0", "measured");
    chart_key(&chart, "line c7", "theoretical");
    chart_end(&chart);
}

static void plot_latency(FILE *out, const json_t *sizes)
{
    double least = extreme(sizes, "latency.min_ns", fmin),
           most = extreme(sizes, "latency.max_ns", fmax);
    bool log = least > 0 && most > 30 * least;
    struct chart chart = size_chart(
        out, sizes, (struct axis){SCALE_DELAY, log ? least : fmin(0, least), most, .log = log});

    chart_begin(&chart, "Latency at the throughput", "frame size, bytes");
    curve(&chart, sizes, "latency.max_ns", "line c1", "dot c1");
    curve(&chart, sizes, "latency.min_ns", "line c2", "dot c2");
    curve(&chart, sizes, "latency.mean_ns", "line c0", "dot c0");
    chart_caption(&chart);
    chart_key(&chart, "line c0", "mean");
    chart_key(&chart, "line c2", "min");
    chart_key(&chart, "line c1", "max");
    chart_end(&chart);
}

static struct short_text style_of(const char *shape, size_t index)
{
    struct short_text style;

    snprintf(style.text, sizeof(style.text), "%s c%zu", shape, index % COLOURS);
    return style;
}

/* RFC 2544 26.3 fixes both axes. A point stands at the load that was really offered. */
static void plot_frame_loss(FILE *out, const json_t *sizes)
{
    struct chart chart = {out, {SCALE_PERCENT, .max = 100}, {SCALE_PERCENT, .max = 100}, false};
    const json_t *entry, *point;
    bool doubtful = false;
    size_t index, at;

    chart_begin(&chart, "Frame loss", "offered load, share of the maximum rate");
    json_array_foreach (sizes, index, entry) {
        chart_line_begin(&chart, style_of("line", index).text);
        json_array_foreach (json_at(entry, "frame_loss"), at, point) {
            if (!json_at(point, "cause"))
                chart_line_to(&chart, json_number_at(point, "offered_percent"),
                              json_number_at(point, "loss_percent"));
        }
        chart_line_end(&chart);
        json_array_foreach (json_at(entry, "frame_loss"), at, point) {
            doubtful |= json_at(point, "cause") != NULL;
            chart_dot(&chart, style_of(json_at(point, "cause") ? "line" : "dot", index).text,
                      json_number_at(point, "offered_percent"),
                      json_number_at(point, "loss_percent"));
        }
    }
    chart_caption(&chart);
    json_array_foreach (sizes, index, entry) {
        chart_key(&chart, style_of("line", index).text, report_count(entry, "frame_size").text);
    }
    markup(out, doubtful ? "bytes; ○ limited by the tester" : "bytes");
    chart_end(&chart);
}

static void limit_cell(FILE *out, const json_t *test)
{
    const char *limit = json_text_at(test, "limited_by", "-");

    if (strcmp(limit, "tester") == 0)
        markup(out, "<td><span class=\"badge inconclusive\">the tester</span></td></tr>\n");
    else
        markup(out, "<td>%s</td></tr>\n",
               strcmp(limit, "max_rate") == 0    ? "the maximum rate"
               : strcmp(limit, "max_burst") == 0 ? "the longest burst"
                                                 : "the device");
}

static void note_row(FILE *out, const char *title, struct doubt_text note)
{
    if (*note.text)
        markup(out, "<tr><td></td><td class=\"l note\" colspan=\"7\">%s: %s</td></tr>\n", title,
               note.text);
}

static void throughput_table(FILE *out, const json_t *sizes)
{
    markup(out, "<h2>Throughput</h2><table><thead><tr><th>Bytes</th><th>Frames/s</th>"
                "<th>Loss began by</th><th>Bit rate</th><th>Theoretical</th><th>Share</th>"
                "<th>Trials</th><th>Limited by</th></tr></thead><tbody>\n");
    for (const json_t *at = NULL; (at = next_size(sizes, at));) {
        if (!json_at(at, "throughput"))
            continue;
        markup(out,
               "<tr><td>%s</td><td><b>%s</b></td><td>%s</td><td>%s</td><td>%s</td><td>%s</td>"
               "<td>%d</td>",
               report_count(at, "frame_size").text, report_count(at, "throughput_pps").text,
               report_count(at, "throughput.lossy_pps").text,
               report_quantity(at, "throughput.bps", UNIT_BPS).text,
               report_count(at, "theoretical_pps").text,
               report_quantity(at, "throughput.percent_of_line", UNIT_PERCENT).text,
               (int)json_array_size(json_at(at, "throughput.trials")));
        limit_cell(out, json_at(at, "throughput"));
        note_row(out, "In doubt", report_throughput_doubts(at));
    }
    markup(out, "</tbody></table>\n");
}

static void latency_table(FILE *out, const json_t *result, const json_t *sizes)
{
    const char *definition = json_text_at(result, "settings.latency_definition", "");
    const json_t *row;
    size_t index;

    markup(out, "<h2>Latency</h2><table><thead><tr><th>Bytes</th><th class=\"l\">Stream</th>"
                "<th>Rate</th><th>Frames timed</th><th>Minimum</th><th>Mean</th><th>Maximum</th>"
                "<th>Error (95%%)</th></tr></thead><tbody>\n");
    for (const json_t *at = NULL; (at = next_size(sizes, at));) {
        json_array_foreach (json_at(at, "latency.streams"), index, row) {
            markup(out,
                   "<tr><td>%s</td><td class=\"l name\">%s</td><td>%s</td><td>%s</td><td>%s</td>"
                   "<td><b>%s</b>%s</td><td>%s</td><td>%s%s</td></tr>\n",
                   report_count(at, "frame_size").text, json_text_at(row, "name", "-"),
                   report_quantity(at, "latency.pps", UNIT_PPS).text,
                   report_count(row, "timed").text,
                   report_quantity(row, "latency_ns.min", UNIT_NS).text,
                   report_quantity(row, "latency_ns.mean", UNIT_NS).text,
                   json_at(at, "latency.cause") ? " (in doubt)" : "",
                   report_quantity(row, "latency_ns.max", UNIT_NS).text,
                   json_at(row, "e_ns") ? "± " : "uncalibrated",
                   json_at(row, "e_ns") ? report_quantity(row, "e_ns", UNIT_NS).text : "");
            note_row(out, "True ranges",
                     report_delay_ranges(NULL, json_array_get(json_at(at, "streams"), index)));
        }
        note_row(out, "In doubt", report_latency_doubts(result, at));
    }
    markup(out, "</tbody></table><p class=\"note\">From every frame, %s.</p>\n",
           strcmp(definition, "bit-forwarding") == 0
               ? "first bit in to first bit out (RFC 1242, bit forwarding)"
           : strcmp(definition, "rfc7679") == 0
               ? "first bit sent to last bit received (RFC 7679)"
               : "last bit in to first bit out (RFC 1242, store and forward)");
}

static void frame_loss_table(FILE *out, const json_t *sizes)
{
    const json_t *longest = NULL, *point;
    size_t index;

    markup(out, "<h2>Frame loss</h2><table class=\"whole\"><thead><tr><th>Load</th>");
    for (const json_t *at = NULL; (at = next_size(sizes, at));) {
        markup(out, "<th>%s bytes</th>", report_count(at, "frame_size").text);
        if (json_array_size(json_at(at, "frame_loss")) > json_array_size(longest))
            longest = json_at(at, "frame_loss");
    }
    markup(out, "</tr></thead><tbody>\n");
    json_array_foreach (longest, index, point) {
        markup(out, "<tr><td>%s</td>", report_quantity(point, "load_percent", UNIT_PERCENT).text);
        for (const json_t *at = NULL; (at = next_size(sizes, at));) {
            const json_t *own = json_array_get(json_at(at, "frame_loss"), index);

            markup(out, json_at(own, "cause") ? "<td>(%s)</td>" : "<td>%s</td>",
                   report_quantity(own, "loss_percent", UNIT_PERCENT).text);
        }
        markup(out, "</tr>\n");
    }
    markup(out, "</tbody></table><p class=\"note\">A figure in brackets is not the device's alone: "
                "the tester fell short of the load, stalled or dropped frames.</p>\n");
}

static void back_to_back_table(FILE *out, const json_t *sizes)
{
    markup(out, "<h2>Back-to-back frames</h2><table><thead><tr><th>Bytes</th><th>Mean burst</th>"
                "<th>Minimum</th><th>Maximum</th><th>Deviation</th><th>Buffer time</th>"
                "<th>Searches</th><th>Step</th><th>Limited by</th></tr></thead><tbody>\n");
    for (const json_t *at = NULL; (at = next_size(sizes, at));) {
        const json_t *test = json_at(at, "back_to_back");

        if (!test)
            continue;
        markup(out,
               "<tr><td>%s</td><td><b>%s</b></td><td>%s</td><td>%s</td><td>%s</td><td>%s</td>"
               "<td>%s</td><td>%s</td>",
               report_count(at, "frame_size").text, report_count(test, "frames").text,
               report_count(test, "min").text, report_count(test, "max").text,
               report_count(test, "stddev").text,
               report_quantity(test, "buffer_time_ns", UNIT_NS).text,
               report_count(test, "repetitions").text, report_count(test, "step").text);
        limit_cell(out, test);
    }
    markup(out, "</tbody></table><p class=\"note\">The buffer time is RFC 9004's corrected one. "
                "A size that the device forwards at the maximum rate has no row.</p>\n");
}

void html_benchmark(FILE *out, const json_t *result)
{
    const json_t *sizes = json_at(result, "frame_sizes");

    if (any_has(sizes, "throughput"))
        throughput_table(out, sizes);
    markup(out, "<div class=\"plots\">");
    if (any_has(sizes, "throughput_pps"))
        plot_throughput(out, sizes);
    if (any_has(sizes, "frame_loss"))
        plot_frame_loss(out, sizes);
    if (any_has(sizes, "latency.mean_ns"))
        plot_latency(out, sizes);
    markup(out, "</div>\n");
    if (any_has(sizes, "latency"))
        latency_table(out, result, sizes);
    if (any_has(sizes, "frame_loss"))
        frame_loss_table(out, sizes);
    if (any_has(sizes, "back_to_back"))
        back_to_back_table(out, sizes);
}

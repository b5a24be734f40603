/* The HTML tables of limits, steps, figures and calibrations. */
#include <math.h>
#include <string.h>

#include "result/report/figure_table.h"
#include "result/report/parts.h"

#define GAUGE_WIDTH 130

void html_outcome(FILE *out, const char *outcome)
{
    if (outcome)
        markup(out, "<span class=\"badge %s\">%s</span>", outcome, outcome);
}

/* The figure as a dot, its error as a bar, and the forbidden side of the limit shaded. */
static void gauge(FILE *out, const json_t *check)
{
    double limit = json_number_at(check, "limit"), value = json_number_at(check, "value");
    double low = json_number_at(check, "low"), high = json_number_at(check, "high");
    bool floor = check_is_floor(check);
    double from = fmin(0, low), to = 1.25 * fmax(fmax(limit, value), high);

    /* Availability lies close to 100%, so its gauge shows only the top of the range. */
    if (floor && check_unit(check) == UNIT_PERCENT) {
        from = 100 - fmax(1e-9, 1.25 * (100 - fmin(limit, low)));
        to = 100;
    }
    if (isnan(value))
        return;

    double scale = (GAUGE_WIDTH - 10) / (to > from ? to - from : 1);
    double at = 5 + (limit - from) * scale;
    double left = isnan(low) ? 0 : 5 + (low - from) * scale;
    double right = isnan(high) ? GAUGE_WIDTH : 5 + (high - from) * scale;

    markup(out,
           "<svg class=\"gauge\" viewBox=\"0 0 %d 14\" aria-hidden=\"true\">"
           "<path class=\"allowed\" d=\"M0 3H%dV11H0z\"/><path class=\"beyond\" "
           "d=\"M%.1f 3H%dV11H%.1fz\"/><path class=\"mark\" d=\"M%.1f 0V14\"/>"
           "<path class=\"whisker\" d=\"M%.1f 3V11M%.1f 7H%.1fM%.1f 3V11\"/>"
           "<circle cx=\"%.1f\" cy=\"7\" r=\"2.6\"/></svg>",
           GAUGE_WIDTH, GAUGE_WIDTH, at, floor ? 0 : GAUGE_WIDTH, at, at, left, left, right, right,
           5 + (value - from) * scale);
}

static void check_rows(FILE *out, const json_t *holder, const char *name)
{
    const json_t *check;
    size_t index;

    json_array_foreach (json_at(holder, "verdict.checks"), index, check) {
        bool floor = check_is_floor(check);

        markup(out, "<tr><td class=\"l name\">%s</td><td class=\"l\">%s</td><td><b>%s</b></td><td>",
               index == 0 ? name : "", check_title(check).text,
               report_quantity(check, "value", check_unit(check)).text);
        markup(out, "%s%s", check_error(check, holder).text,
               report_check_basis(check, holder).text);
        markup(out, "</td><td class=\"one\">%s %s</td><td>", floor ? "≥" : "≤",
               report_quantity(check, "limit", check_unit(check)).text);
        gauge(out, check);
        markup(out, "</td><td>");
        html_outcome(out, json_text_at(check, "outcome", NULL));
        markup(out, "</td></tr>\n");
    }
}

static bool has_checks(const json_t *section)
{
    for (size_t i = 0; i < json_array_size(json_at(section, "streams")); i++)
        if (json_at(json_array_get(json_at(section, "streams"), i), "verdict.checks"))
            return true;
    return json_at(section, "verdict.checks") != NULL;
}

void html_checks(FILE *out, const json_t *result)
{
    char name[SECTION_NAME_SIZE];
    const json_t *section, *stream;
    bool begun = false;
    size_t index;

    for (size_t i = 0; (section = report_section(result, i, name, sizeof(name))); i++) {
        if (!has_checks(section))
            continue;
        if (!begun)
            markup(out, "<h2>Figures against their limits</h2><table><thead><tr>"
                        "<th class=\"l\">Stream</th><th class=\"l\">Figure</th><th>Measured</th>"
                        "<th>Error</th><th>Limit</th><th></th><th>Outcome</th></tr></thead>\n");
        begun = true;
        markup(out, i > 0 ? "<tbody class=\"whole\">" : "<tbody>");
        if (i > 0)
            markup(out, "<tr><th class=\"group\" colspan=\"7\">%s</th></tr>", name);
        check_rows(out, section, "");
        json_array_foreach (json_at(section, "streams"), index, stream)
            check_rows(out, stream, result_stream_label(section, index).text);
        markup(out, "</tbody>");
    }
    if (begun)
        markup(out, "</table><p class=\"note\">A figure passes only if all of its error bar is "
                    "within the limit, and fails only if all of it is beyond.</p>\n");
}

void html_steps(FILE *out, const json_t *result)
{
    const json_t *step, *stream;
    size_t index, row;

    if (json_array_size(json_at(result, "steps")) == 0)
        return;
    markup(out, "<h2>Steps</h2><table><thead><tr><th class=\"l\">Step</th><th class=\"l\">Traffic"
                "</th><th>Length</th><th>Offered</th><th>Received</th><th>Loss</th><th>Tries</th>"
                "<th>Outcome</th></tr></thead><tbody>\n");
    json_array_foreach (json_at(result, "steps"), index, step) {
        json_array_foreach (json_at(step, "streams"), row, stream) {
            markup(out,
                   "<tr><td class=\"l name\">%s</td><td class=\"l name\">%s</td><td>%s</td>"
                   "<td>%s</td><td>%s</td><td>%s</td><td>%s</td><td>",
                   row ? "" : json_text_at(step, "name", "-"), json_text_at(stream, "name", "-"),
                   row ? "" : span_text(json_number_at(step, "duration_ns")).text,
                   report_quantity(stream, "information_rate.offered_bps", UNIT_BPS).text,
                   report_quantity(stream, "information_rate.received_bps", UNIT_BPS).text,
                   report_quantity(result_main_figures(stream), "loss_percent", UNIT_PERCENT).text,
                   row ? "" : report_count(step, "attempts").text);
            html_outcome(out, row ? NULL : outcome_name(verdict_outcome(step)));
            markup(out, "</td></tr>\n");
        }

        struct doubt_text doubts =
            report_doubts(result, step, NULL, 0, DOUBTS_OF_TESTER | DOUBTS_OF_PACKETS);
        if (*doubts.text)
            markup(out, "<tr><td></td><td class=\"l note\" colspan=\"7\">In doubt: %s</td></tr>\n",
                   doubts.text);
    }
    markup(out, "</tbody></table>\n");
}

/* One of a stream's two tables of figures. */
struct html_table {
    FILE *out;
    const json_t *stream;
    bool of_delays; /* else of packets */
};

static void figure_cell(FILE *out, const json_t *stream, enum direction d, const char *key,
                        enum figure_kind kind)
{
    const char *direction = result_direction_key(d);
    const json_t *figures = json_at(stream, direction);
    const json_t *calibration = json_at(json_at(stream, "calibration.directions"), direction);

    if (figure_is_range(kind))
        markup(out, "<td>%s</td>", figure_range_text(stream, d, key, kind).text);
    else if (kind == FIGURE_COUNT)
        markup(out, "<td>%s</td>", report_count(figures, key).text);
    else if (kind != FIGURE_ERROR_BAR)
        markup(out, "<td>%s</td>",
               report_quantity(figures, key, kind == FIGURE_TIME ? UNIT_NS : UNIT_PERCENT).text);
    else if (json_at(calibration, key))
        markup(out, "<td>± %s</td>", report_quantity(calibration, key, UNIT_NS).text);
    else
        markup(out, "<td>%s</td>", calibration ? "unknown" : "uncalibrated");
}

/* A row of packets is left out if no direction has its figure. */
static void figure_row(void *arg, const char *label, const char *key, enum figure_kind kind)
{
    const struct html_table *table = arg;
    bool is_delay = kind == FIGURE_TIME || kind == FIGURE_ERROR_BAR || strstr(key, "_ns");

    if (is_delay != table->of_delays ||
        !(is_delay || figure_is_range(kind) || figure_greatest(table->stream, key) >= 0))
        return;
    markup(table->out, "<tr><td class=\"l\">%s</td>", label);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (json_at(table->stream, result_direction_key(d)))
            figure_cell(table->out, table->stream, d, key, kind);
    markup(table->out, kind == FIGURE_ERROR_BAR ? "</tr>" : "</tr>\n");
}

static void write_figures(FILE *out, const json_t *stream, bool of_delays)
{
    markup(out, "<table><thead><tr><th class=\"l\">%s</th>", of_delays ? "Delay" : "Packets");
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (json_at(stream, result_direction_key(d)))
            markup(out, "<th>%s</th>", report_direction(d));
    markup(out, "</tr></thead><tbody>\n");
    figure_table_walk(FIGURES_HTML, stream, figure_row,
                      &(struct html_table){out, stream, of_delays});
    markup(out, "</tbody></table>");
}

void html_figures(FILE *out, const json_t *stream)
{
    markup(out, json_at(stream, "reverse") ? "<div class=\"pair wide\">" : "<div class=\"pair\">");
    write_figures(out, stream, false);
    write_figures(out, stream, true);
    markup(out, "</div>\n");
}

static void calibration_rows(FILE *out, const json_t *holder)
{
    const json_t *stream;
    size_t index;

    json_array_foreach (json_at(holder, "streams"), index, stream) {
        for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
            const json_t *calibration =
                json_at(json_at(stream, "calibration.directions"), result_direction_key(d));
            const json_t *random = json_at(calibration, "random_error_ns");

            if (calibration)
                markup(
                    out,
                    "<tr><td class=\"l name\">%s</td><td class=\"l\">%s</td><td>%s</td><td>%s</td>"
                    "<td>%s</td><td>%s to %s</td><td>%s</td><td><b>± %s</b></td></tr>\n",
                    json_text_at(stream, "name", "-"), report_direction(d),
                    report_count(stream, "type_p.frame_size").text,
                    report_quantity(stream, "schedule.achieved_pps", UNIT_PPS).text,
                    report_quantity(calibration, "systematic_error_ns", UNIT_NS).text,
                    unit_text(json_number_value(json_array_get(random, 0)), UNIT_NS).text,
                    unit_text(json_number_value(json_array_get(random, 1)), UNIT_NS).text,
                    report_quantity(calibration, "clock_uncertainty_ns", UNIT_NS).text,
                    report_quantity(calibration, "e_ns", UNIT_NS).text);
        }
    }
}

void html_calibration(FILE *out, const json_t *result)
{
    const json_t *entry;
    size_t index;

    markup(out, "<h2>The instrument's error</h2><table><thead><tr><th class=\"l\">Stream</th>"
                "<th class=\"l\">Direction</th><th>Bytes</th><th>Load</th><th>Systematic</th>"
                "<th>Random</th><th>Clocks</th><th>e (95%%)</th></tr></thead><tbody>\n");
    calibration_rows(out, result);
    json_array_foreach (json_at(result, "sweep"), index, entry)
        calibration_rows(out, entry);
    markup(out, "</tbody></table>\n");
    json_array_foreach (json_at(result, "tester_limits"), index, entry) {
        markup(out, "<p class=\"note\">With %s-byte frames the tester ",
               report_count(entry, "frame_size").text);
        if (json_at(entry, "lossless_pps"))
            markup(out, "lost nothing up to %s",
                   report_quantity(entry, "lossless_pps", UNIT_PPS).text);
        else
            markup(out, "lost packets at every rate");
        if (json_at(entry, "lossless_pps") && json_at(entry, "drops_at_pps"))
            markup(out, ", and dropped packets at %s",
                   report_quantity(entry, "drops_at_pps", UNIT_PPS).text);
        markup(out, ".</p>\n");
    }
}

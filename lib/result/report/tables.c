/* The HTML tables of limits, steps, figures and calibrations. */
#include <math.h>
#include <string.h>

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

    /* Availability is all in the last digits before 100%. */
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
        markup(out, "%s", check_error(check, holder).text);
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
        json_array_foreach (json_at(section, "streams"), index, stream) {
            check_rows(out, stream, result_stream_label(section, index).text);
        }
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
    }
    markup(out, "</tbody></table>\n");
}

/* One row, with a cell for each direction. The unit of a count is -1. */
static void figure_row(FILE *out, const json_t *stream, const char *label, const char *path,
                       int unit)
{
    markup(out, "<tr><td class=\"l\">%s</td>", label);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        const json_t *figures = json_at(stream, result_direction_key(d));

        if (figures)
            markup(out, "<td>%s</td>",
                   (unit < 0 ? report_count(figures, path) : report_quantity(figures, path, unit))
                       .text);
    }
    markup(out, "</tr>\n");
}

static bool any_has(const json_t *stream, const char *path, double least)
{
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (json_number_at(json_at(stream, result_direction_key(d)), path) >= least)
            return true;
    return false;
}

static void figures_head(FILE *out, const json_t *stream, const char *title)
{
    markup(out, "<table><thead><tr><th class=\"l\">%s</th>", title);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (json_at(stream, result_direction_key(d)))
            markup(out, "<th>%s</th>", report_direction(d));
    markup(out, "</tr></thead><tbody>\n");
}

static void packet_table(FILE *out, const json_t *stream)
{
    static const struct {
        const char *label;
        const char *path;
        int unit;
        double least; /* that some direction must have for the row to show */
    } rows[] = {
        {"Sent", "sent", -1, 0},
        {"Received", "received", -1, 0},
        {"Lost", "lost", -1, 0},
        {"Loss ratio", "loss_percent", UNIT_PERCENT, 0},
        {"Later than Tmax", "late", -1, 1},
        {"Corrupt", "corrupt", -1, 1},
        {"Lost, direction unknown", "unattributed", -1, 1},
        {"Undecided", "undecided", -1, 1},
        {"Without a stamp", "untimed", -1, 1},
        {"Loss periods", "loss_periods.count", -1, 1},
        {"Duplicates", "duplicates", -1, 0},
        {"Reordered", "reordered", -1, 0},
        {"Severely errored seconds", "availability.severely_errored_seconds", -1, 0},
        {"Unavailable seconds", "availability.unavailable_seconds", -1, 1},
    };

    figures_head(out, stream, "Packets");
    for (size_t i = 0; i < sizeof(rows) / sizeof(rows[0]); i++)
        if (any_has(stream, rows[i].path, rows[i].least))
            figure_row(out, stream, rows[i].label, rows[i].path, rows[i].unit);
    markup(out, "</tbody></table>");
}

static void statistic_row(FILE *out, const json_t *stream, const char *group, const char *key)
{
    char label[64], path[64];

    snprintf(label, sizeof(label), "%s%s", strcmp(group, "pdv_ns") == 0 ? "Variation, " : "", key);
    snprintf(path, sizeof(path), "%s.%s", group, key);
    if (strchr(label, '_'))
        *strchr(label, '_') = '.';
    figure_row(out, stream, label, path, UNIT_NS);
}

static void delay_table(FILE *out, const json_t *stream)
{
    const json_t *figures = json_at(stream, json_at(stream, "one_way") ? "one_way" : "round_trip");
    const char *key, *last = "max";
    json_t *value;

    figures_head(out, stream, "Delay");
    figure_row(out, stream, "Minimum", "delay_ns.min", UNIT_NS);
    figure_row(out, stream, "Median", "delay_ns.median", UNIT_NS);
    figure_row(out, stream, "Mean", "delay_ns.mean", UNIT_NS);
    json_object_foreach (json_at(figures, "delay_ns"), key, value) {
        if (*key == 'p' && strcmp(key, "p50") != 0)
            statistic_row(out, stream, "delay_ns", last = key);
    }
    figure_row(out, stream, "Maximum", "delay_ns.max", UNIT_NS);
    figure_row(out, stream, "Standard deviation", "delay_ns.stddev", UNIT_NS);
    statistic_row(out, stream, "pdv_ns", last);
    markup(out, "<tr><td class=\"l\">Error of a delay (95%%)</td>");
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        const char *direction = result_direction_key(d);
        const json_t *found = json_at(json_at(stream, "calibration.directions"), direction);

        if (json_at(stream, direction) && json_at(found, "e_ns"))
            markup(out, "<td>± %s</td>", report_quantity(found, "e_ns", UNIT_NS).text);
        else if (json_at(stream, direction))
            markup(out, "<td>%s</td>", found ? "unknown" : "uncalibrated");
    }
    markup(out, "</tr></tbody></table>");
}

void html_figures(FILE *out, const json_t *stream)
{
    markup(out, json_at(stream, "reverse") ? "<div class=\"pair wide\">" : "<div class=\"pair\">");
    packet_table(out, stream);
    delay_table(out, stream);
    markup(out, "</div>\n");
}

static void calibration_rows(FILE *out, const json_t *holder)
{
    const json_t *stream;
    size_t index;

    json_array_foreach (json_at(holder, "streams"), index, stream) {
        for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
            const json_t *found =
                json_at(json_at(stream, "calibration.directions"), result_direction_key(d));
            const json_t *random = json_at(found, "random_error_ns");

            if (found)
                markup(
                    out,
                    "<tr><td class=\"l name\">%s</td><td class=\"l\">%s</td><td>%s</td><td>%s</td>"
                    "<td>%s</td><td>%s to %s</td><td>%s</td><td><b>± %s</b></td></tr>\n",
                    json_text_at(stream, "name", "-"), report_direction(d),
                    report_count(stream, "type_p.frame_size").text,
                    report_quantity(stream, "schedule.achieved_pps", UNIT_PPS).text,
                    report_quantity(found, "systematic_error_ns", UNIT_NS).text,
                    unit_text(json_number_value(json_array_get(random, 0)), UNIT_NS).text,
                    unit_text(json_number_value(json_array_get(random, 1)), UNIT_NS).text,
                    report_quantity(found, "clock_uncertainty_ns", UNIT_NS).text,
                    report_quantity(found, "e_ns", UNIT_NS).text);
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
    json_array_foreach (json_at(result, "sweep"), index, entry) {
        calibration_rows(out, entry);
    }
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

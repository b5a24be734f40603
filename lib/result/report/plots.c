/* A stream's plots: delay and loss over time, the distribution of delay, and its tail. */
#include <math.h>
#include <string.h>

#include "result/report/chart.h"
#include "result/report/parts.h"

/* A long run's intervals share this many columns, each with the extremes of its intervals. */
#define MOST_COLUMNS 288

/* A range wider than this factor gets a logarithmic axis. */
#define WIDE 30

struct plot_column {
    double from; /* nanoseconds after the first interval began */
    double to;
    double min;
    double mean;
    double max;
    double worst_loss;
    double possible_loss; /* with the packets whose fate or direction is unknown */
};

/* One direction of a stream. */
struct plot {
    FILE *out;
    const json_t *stream;
    enum direction direction;
    const json_t *figures;
    struct plot_column columns[MOST_COLUMNS];
    size_t count;
    size_t merged; /* intervals in a column */
};

static void fill_columns(struct plot *plot)
{
    const json_t *intervals = json_at(plot->figures, "intervals");
    double length = json_number_at(plot->stream, "interval_ns");
    size_t total = length > 0 ? json_array_size(intervals) : 0;

    plot->merged = (total + MOST_COLUMNS - 1) / MOST_COLUMNS;
    for (size_t first = 0; first < total; first += plot->merged) {
        size_t end = first + plot->merged < total ? first + plot->merged : total;
        struct plot_column column = {
            (double)first * length, (double)end * length, NAN, 0, NAN, NAN, NAN};
        double timed = 0;

        for (size_t i = first; i < end; i++) {
            const json_t *interval = json_array_get(intervals, i);
            double packets = json_number_value(json_at(interval, "timed"));

            column.min = fmin(column.min, json_number_at(interval, "delay_ns.min"));
            column.max = fmax(column.max, json_number_at(interval, "delay_ns.max"));
            column.mean += packets * json_number_value(json_at(interval, "delay_ns.mean"));
            column.worst_loss = fmax(column.worst_loss, json_number_at(interval, "loss_percent"));
            column.possible_loss =
                fmax(column.possible_loss, json_number_at(interval, "loss_percent_at_most"));
            timed += packets;
        }
        column.mean = timed > 0 ? column.mean / timed : NAN;
        plot->columns[plot->count++] = column;
    }
}

/* The axis includes the limit if |limit - (min + max) / 2| < 2 * (max - min). A limit further away
 * would flatten the delays. */
static struct axis delay_axis(const struct plot *plot)
{
    double min = json_number_at(plot->figures, "delay_ns.min");
    double max = json_number_at(plot->figures, "delay_ns.max");
    double limit =
        json_number_at(report_find_check(plot->stream, plot->direction, "delay"), "limit");

    if (fabs(limit - (min + max) / 2) < 2 * (max - min)) {
        min = fmin(min, limit);
        max = fmax(max, limit);
    }
    return (struct axis){SCALE_DELAY, min, max, .log = min > 0 && max > WIDE * min};
}

static void key_limit(struct chart *chart, const json_t *check, bool drawn)
{
    char text[160];

    snprintf(text, sizeof(text), "limit %s (%s)",
             report_quantity(check, "limit", check_unit(check)).text,
             json_text_at(check, "statistic", "whole run"));
    if (strrchr(text, '_'))
        *strrchr(text, '_') = '.';
    if (drawn)
        chart_key(chart, "limit", text);
    else if (check)
        markup(chart->out, "<span class=\"key\">%s is off the scale</span> ", text);
}

static struct chart time_chart(const struct plot *plot, struct axis y)
{
    struct axis x = {SCALE_ELAPSED, 0, plot->columns[plot->count - 1].to, .exact = true};

    return (struct chart){plot->out, x, y, false};
}

static void plot_delay(const struct plot *plot)
{
    const json_t *check = report_find_check(plot->stream, plot->direction, "delay");
    const struct plot_column *end = plot->columns + plot->count;
    struct chart chart = time_chart(plot, delay_axis(plot));

    chart_begin(&chart, "Delay over time", "time since the start");
    for (const struct plot_column *at = plot->columns; at < end; at++)
        chart_box(&chart, "band", at->from, at->to, at->min, at->max);
    chart_line_begin(&chart, "line c0");
    for (const struct plot_column *at = plot->columns; at < end; at++) {
        chart_line_to(&chart, at->from, at->mean);
        chart_line_to(&chart, at->to, at->mean);
    }
    chart_line_end(&chart);

    bool drawn = chart_limit(&chart, &chart.y, json_number_at(check, "limit"));

    chart_caption(&chart);
    chart_key(&chart, "line c0", "mean");
    chart_key(&chart, "band", "min to max");
    key_limit(&chart, check, drawn);
    chart_end(&chart);
}

static bool shade_outages(const struct plot *plot, struct chart *chart)
{
    const json_t *outages = json_at(plot->figures, "availability.outages"), *outage;
    nanos_t first =
        json_instant_at(json_array_get(json_at(plot->figures, "intervals"), 0), "start");
    size_t index;

    json_array_foreach (outages, index, outage) {
        double from = (double)json_instant_at(outage, "start") - (double)first;

        chart_box(chart, "outage", from, from + json_number_at(outage, "seconds") * SECOND,
                  chart->y.min, chart->y.max);
    }
    return json_array_size(outages) > 0;
}

static void plot_loss(const struct plot *plot)
{
    const json_t *check = report_find_check(plot->stream, plot->direction, "loss");
    const struct plot_column *end = plot->columns + plot->count;
    double limit = json_number_at(check, "limit"), most = 0, least = INFINITY, possible = 0;
    char text[96];

    for (const struct plot_column *at = plot->columns; at < end; at++) {
        most = fmax(most, at->worst_loss);
        if (at->possible_loss > fmax(0, at->worst_loss))
            possible = fmax(possible, at->possible_loss);
        least = at->worst_loss > 0 ? fmin(least, at->worst_loss) : least;
    }

    bool log = most > 10 * WIDE * least;
    double top = fmin(100, fmax(fmax(most, possible), limit * 1.2));
    struct chart chart = time_chart(
        plot, (struct axis){SCALE_PERCENT, log ? least / 2 : 0, top > 0 ? top : 1, .log = log});

    chart_begin(&chart, "Loss over time", "time since the start");
    for (const struct plot_column *at = plot->columns; at < end; at++) {
        if (at->possible_loss > fmax(0, at->worst_loss))
            chart_box(&chart, "band", at->from, at->to, 0, at->possible_loss);
        if (at->worst_loss > 0)
            chart_box(&chart, "loss", at->from, at->to, 0, at->worst_loss);
    }

    bool outages = shade_outages(plot, &chart);
    bool drawn = chart_limit(&chart, &chart.y, limit);

    chart_caption(&chart);
    snprintf(text, sizeof(text), plot->merged > 1 ? "worst %s of each %s" : "loss in each %s",
             span_text(json_number_at(plot->stream, "interval_ns")).text,
             span_text(plot->columns[0].to).text);
    if (most > 0)
        chart_key(&chart, "loss", text);
    else
        markup(plot->out, "<span class=\"key\">%s</span> ",
               json_number_at(plot->figures, "loss_percent_at_most") == 0
                   ? "no packet was lost"
                   : "no packet is known to be lost here");
    if (possible > 0)
        chart_key(&chart, "band", "may be lost here");
    if (outages)
        chart_key(&chart, "outage", "unavailable");
    key_limit(&chart, check, drawn);
    chart_end(&chart);
}

static double bin_width(const json_t *bin)
{
    return json_number_at(bin, "high_ns") - json_number_at(bin, "low_ns") + 1;
}

/* A wide bin is drawn lower, so that areas stay in proportion. */
static void plot_distribution(const struct plot *plot)
{
    const json_t *bins = json_at(plot->figures, "histogram"), *bin;
    double timed = json_number_at(plot->figures, "timed");
    double seen = 0, densest = 0, width = 1;
    struct axis x = {SCALE_DELAY, NAN, NAN, .exact = false};
    size_t index;

    json_array_foreach (bins, index, bin) {
        double count = json_number_at(bin, "count");

        if (seen < 0.95 * timed && seen + count > 0.01 * timed) {
            x.min = fmin(x.min, json_number_at(bin, "low_ns"));
            x.max = json_number_at(bin, "high_ns") + 1;
        }
        if (count / bin_width(bin) > densest) {
            densest = count / bin_width(bin);
            width = bin_width(bin);
        }
        seen += count;
    }

    double scale = 100 * width / timed;
    struct chart chart = {plot->out, x, {SCALE_PERCENT, .max = densest * scale}, false};

    chart_begin(&chart, "Distribution of delay", "delay");
    json_array_foreach (bins, index, bin) {
        double low = json_number_at(bin, "low_ns"), count = json_number_at(bin, "count");

        if (count > 0 && low < chart.x.max && low + bin_width(bin) > chart.x.min)
            chart_box(&chart, "bar", low, low + bin_width(bin), 0, count / bin_width(bin) * scale);
    }
    chart_caption(&chart);
    markup(plot->out, "share of packets in each %s", unit_text(width, UNIT_NS).text);
    chart_end(&chart);
}

static void plot_tail(const struct plot *plot)
{
    const json_t *check = report_find_check(plot->stream, plot->direction, "delay"), *bin;
    double timed = json_number_at(plot->figures, "timed"), left = timed;
    struct chart chart = {
        plot->out, delay_axis(plot), {SCALE_PERCENT, 100 / timed, 100, .log = true}, false};
    size_t index;

    chart_begin(&chart, "Tail of the distribution", "delay");
    chart_line_begin(&chart, "line c0");
    json_array_foreach (json_at(plot->figures, "histogram"), index, bin) {
        chart_line_to(&chart, json_number_at(bin, "low_ns"), 100 * left / timed);
        left -= json_number_at(bin, "count");
    }
    chart_line_to(&chart, json_number_at(plot->figures, "delay_ns.max"), 100 / timed);
    chart_line_end(&chart);
    chart_dot(&chart, "dot c0", json_number_at(plot->figures, "delay_ns.max"), 100 / timed);

    bool drawn = chart_limit(&chart, &chart.x, json_number_at(check, "limit"));

    chart_caption(&chart);
    chart_key(&chart, "line c0", "share at least this slow");
    key_limit(&chart, check, drawn);
    chart_end(&chart);
}

static void plot_direction(struct plot *plot)
{
    bool timed = json_number_at(plot->figures, "timed") > 0;

    fill_columns(plot);
    markup(plot->out, "<div class=\"plots\">");
    if (!timed)
        chart_blank(plot->out, "Delay", "No packet was received and timed, so there is no delay.");
    if (timed && plot->count > 0)
        plot_delay(plot);
    if (!json_at(plot->figures, "lost"))
        chart_blank(plot->out, "Loss over time", "The direction of the losses is unknown.");
    else if (plot->count > 0)
        plot_loss(plot);
    if (timed && json_array_size(json_at(plot->figures, "histogram")) > 0) {
        plot_distribution(plot);
        plot_tail(plot);
    }
    markup(plot->out, "</div>\n");
}

/* The round trip if there is one, and each direction that has a limit. */
void html_plots(FILE *out, const json_t *stream)
{
    bool several = json_at(stream, "one_way") && json_at(stream, "round_trip");

    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        struct plot plot = {out, stream, d, .figures = json_at(stream, result_direction_key(d))};

        if (!plot.figures ||
            (several && d != DIRECTION_ROUND_TRIP && !report_find_check(stream, d, NULL)))
            continue;
        if (several)
            markup(out, "<h4 class=\"direction\">%s</h4>", report_direction(d));
        plot_direction(&plot);
    }
}

#include "result/report/chart.h"

#include <math.h>

#include "base/nanos.h"
#include "result/report/markup.h"

#define WIDTH 440
#define HEIGHT 200
#define LEFT 66.0
#define RIGHT (WIDTH - 24.0)
#define TOP 8.0
#define BOTTOM (HEIGHT - 36.0)
#define MOST_TICKS 5
#define THINNEST 1.2

static double round_step(double least)
{
    double decade = pow(10, floor(log10(least)));
    double factor = least / decade;

    return decade * (factor <= 1 ? 1 : factor <= 2 ? 2 : factor <= 5 ? 5 : 10);
}

static double clock_step(double least)
{
    static const double seconds[] = {10,   15,   30,   60,    120,   300,   600,  900,
                                     1800, 3600, 7200, 10800, 21600, 43200, 86400};

    for (size_t i = 0; least > 5.0 * SECOND && i < sizeof(seconds) / sizeof(seconds[0]); i++)
        if (seconds[i] * SECOND >= least)
            return seconds[i] * SECOND;
    return least > SECOND * 86400.0 ? round_step(least / SECOND / 86400) * SECOND * 86400
                                    : round_step(least);
}

static void choose_ticks(struct axis *axis)
{
    if (!(fabs(axis->min) < 1e19 && fabs(axis->max) < 1e19) || (axis->log && axis->min < 1e-19))
        *axis = (struct axis){axis->scale, .max = 1};
    if (axis->log) {
        axis->min = pow(10, floor(log10(axis->min)));
        axis->max = fmax(pow(10, ceil(log10(axis->max))), axis->min * 10);
        axis->step = ceil(log10(axis->max / axis->min) / MOST_TICKS - 1e-9);
        return;
    }

    /* No delay is finer than a nanosecond, and a label has room for only so many digits. */
    double least = fmax(fabs(axis->min) * 1e-5, axis->scale == SCALE_DELAY ? MOST_TICKS : 1e-12);

    if (axis->max - axis->min < least) {
        axis->min -= axis->min == 0 ? 0 : least / 2;
        axis->max = axis->min + least;
    }
    axis->step = (axis->scale == SCALE_ELAPSED ? clock_step
                                               : round_step)((axis->max - axis->min) / MOST_TICKS);
    if (!axis->exact) {
        axis->min = floor(axis->min / axis->step) * axis->step;
        axis->max = ceil(axis->max / axis->step - 1e-9) * axis->step;
    }
}

static double share_of(const struct axis *axis, double value)
{
    double share = axis->log ? log(fmax(value, axis->min) / axis->min) / log(axis->max / axis->min)
                             : (value - axis->min) / (axis->max - axis->min);

    return fmin(1, fmax(0, share));
}

static double x_of(const struct chart *chart, double value)
{
    return LEFT + (RIGHT - LEFT) * share_of(&chart->x, value);
}

static double y_of(const struct chart *chart, double value)
{
    return BOTTOM - (BOTTOM - TOP) * share_of(&chart->y, value);
}

/* A linear axis keeps to one unit. */
static struct short_text tick_text(const struct axis *axis, double value)
{
    static const struct {
        enum scale scale;
        double size;
        const char *name;
    } units[] = {
        {SCALE_DELAY, 1, " ns"},       {SCALE_DELAY, 1e3, " µs"},
        {SCALE_DELAY, 1e6, " ms"},     {SCALE_DELAY, 1e9, " s"},
        {SCALE_ELAPSED, 1e6, " ms"},   {SCALE_ELAPSED, 1e8, " s"},
        {SCALE_ELAPSED, 60e9, " min"}, {SCALE_ELAPSED, 3600e9, " h"},
        {SCALE_PERCENT, 1, "%"},       {SCALE_PPS, 1, ""},
        {SCALE_PPS, 1e3, " k"},        {SCALE_PPS, 1e6, " M"},
        {SCALE_PLAIN, 1, ""},
    };
    double guide = axis->log                      ? value * 1.001
                   : axis->scale == SCALE_ELAPSED ? axis->step
                                                  : fmax(fabs(axis->min), fabs(axis->max));
    struct short_text out = {""};

    for (size_t i = 0; i < sizeof(units) / sizeof(units[0]); i++)
        if (units[i].scale == axis->scale && (!*out.text || guide >= units[i].size))
            snprintf(out.text, sizeof(out.text), "%.7g%s",
                     value / (units[i].size == 1e8 ? 1e9 : units[i].size) + 0.0, units[i].name);
    return out;
}

static void draw_ticks(const struct chart *chart, const struct axis *axis)
{
    for (int i = 0; i <= 2 * MOST_TICKS; i++) {
        double value = axis->log ? axis->max / pow(10, i * axis->step)
                                 : (ceil(axis->min / axis->step - 1e-9) + i) * axis->step;
        double x = x_of(chart, value), y = y_of(chart, value);

        if (axis->log ? value < axis->min * 0.999 : value > axis->max + axis->step * 1e-6)
            break;
        if (axis == &chart->x)
            markup(chart->out,
                   "<path class=\"grid\" d=\"M%.1f %.0fV%.0f\"/>"
                   "<text x=\"%.1f\" y=\"%.0f\" text-anchor=\"middle\">%s</text>",
                   x, TOP, BOTTOM, x, BOTTOM + 15, tick_text(axis, value).text);
        else
            markup(chart->out,
                   "<path class=\"grid\" d=\"M%.0f %.1fH%.0f\"/>"
                   "<text x=\"%.0f\" y=\"%.1f\" text-anchor=\"end\">%s</text>",
                   LEFT, y, RIGHT, LEFT - 5, y + 4, tick_text(axis, value).text);
    }
}

void chart_begin(struct chart *chart, const char *title, const char *x_label)
{
    choose_ticks(&chart->x);
    choose_ticks(&chart->y);
    markup(chart->out,
           "<figure><h4>%s</h4><svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"%s\">", title,
           WIDTH, HEIGHT, title);
    draw_ticks(chart, &chart->x);
    draw_ticks(chart, &chart->y);
    markup(chart->out,
           "<path class=\"axis\" d=\"M%.0f %.0fV%.0fH%.0f\"/>"
           "<text x=\"%.0f\" y=\"%d\" text-anchor=\"middle\">%s</text>\n",
           LEFT, TOP, BOTTOM, RIGHT, (LEFT + RIGHT) / 2, HEIGHT - 5, x_label);
}

void chart_caption(struct chart *chart)
{
    markup(chart->out, "</svg><figcaption>");
}

void chart_key(struct chart *chart, const char *style, const char *text)
{
    markup(chart->out,
           "<span class=\"key\"><svg viewBox=\"0 0 18 8\"><path class=\"%s\" d=\"M0 4H18\"/></svg>"
           "%s</span> ",
           style, text);
}

void chart_end(struct chart *chart)
{
    markup(chart->out, "</figcaption></figure>\n");
}

void chart_blank(FILE *out, const char *title, const char *message)
{
    markup(out, "<figure><h4>%s</h4><p class=\"blank\">%s</p></figure>\n", title, message);
}

void chart_line_begin(struct chart *chart, const char *style)
{
    chart->pen_down = false;
    markup(chart->out, "<path class=\"%s\" d=\"", style);
}

void chart_line_to(struct chart *chart, double x, double y)
{
    bool drawn = !isnan(x) && !isnan(y);

    /* "h0", a stroke of no length, makes a lone point visible. */
    if (drawn)
        markup(chart->out, chart->pen_down ? "L%.1f %.1f" : "M%.1f %.1fh0", x_of(chart, x),
               y_of(chart, y));
    chart->pen_down = drawn;
}

void chart_line_end(struct chart *chart)
{
    markup(chart->out, "\"/>\n");
}

void chart_dot(struct chart *chart, const char *style, double x, double y)
{
    if (!isnan(x) && !isnan(y))
        markup(chart->out, "<circle class=\"%s\" cx=\"%.1f\" cy=\"%.1f\" r=\"2.6\"/>", style,
               x_of(chart, x), y_of(chart, y));
}

void chart_box(struct chart *chart, const char *style, double x0, double x1, double y0, double y1)
{
    double height = fmax(THINNEST, y_of(chart, y0) - y_of(chart, y1));

    if (!isnan(x0 + x1 + y0 + y1))
        markup(chart->out, "<path class=\"%s\" d=\"M%.1f %.1fv-%.1fh%.1fv%.1fz\"/>", style,
               x_of(chart, x0), y_of(chart, y0), height,
               fmax(THINNEST, x_of(chart, x1) - x_of(chart, x0)), height);
}

bool chart_limit(struct chart *chart, const struct axis *axis, double limit)
{
    if (!(limit >= axis->min && limit <= axis->max))
        return false;
    if (axis == &chart->x)
        markup(chart->out, "<path class=\"limit\" d=\"M%.1f %.0fV%.0f\"/>", x_of(chart, limit), TOP,
               BOTTOM);
    else
        markup(chart->out, "<path class=\"limit\" d=\"M%.0f %.1fH%.0f\"/>", LEFT,
               y_of(chart, limit), RIGHT);
    return true;
}

/* Plots as inline SVG. Positions are given in the axes' own units. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

enum scale { SCALE_DELAY, SCALE_ELAPSED, SCALE_PERCENT, SCALE_PPS, SCALE_PLAIN };

/* SCALE_DELAY and SCALE_ELAPSED count nanoseconds. */
struct axis {
    enum scale scale;
    double min;
    double max;
    bool log;   /* then min is above 0 */
    bool exact; /* its ends are not moved out to the next tick */
    double step;
};

struct chart {
    FILE *out;
    struct axis x;
    struct axis y;
    bool pen_down;
};

/* Opens a figure and draws its axes. */
void chart_begin(struct chart *chart, const char *title, const char *x_label);
/* Closes the drawing and opens the caption, for chart_key() and text. */
void chart_caption(struct chart *chart);
void chart_key(struct chart *chart, const char *style, const char *text);
void chart_end(struct chart *chart);

/* A figure that has only a message. */
void chart_blank(FILE *out, const char *title, const char *message);

/* A style is a class of the page's style sheet. A point with NAN in it breaks the line. */
void chart_line_begin(struct chart *chart, const char *style);
void chart_line_to(struct chart *chart, double x, double y);
void chart_line_end(struct chart *chart);

void chart_dot(struct chart *chart, const char *style, double x, double y);

/* The box is drawn large enough to see, however small it is. */
void chart_box(struct chart *chart, const char *style, double x0, double x1, double y0, double y1);

/* A dashed line at a limit, if the axis holds it. Returns whether it does. */
bool chart_limit(struct chart *chart, const struct axis *axis, double limit);

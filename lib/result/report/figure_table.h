/* The figures of a stream that the terminal, the HTML report and the CSV report show. To show a new
 * statistic of the result, add a row to the table in figure_table.c. */
#pragma once

#include <jansson.h>

#include "result/report/range_text.h"

enum figure_output { FIGURES_TERMINAL, FIGURES_HTML, FIGURES_CSV, FIGURE_OUTPUT_COUNT };

/* The unit of a figure, or the shape of one that is more than a number. */
enum figure_kind {
    FIGURE_COUNT,
    FIGURE_PERCENT,
    FIGURE_TIME,
    FIGURE_PERCENTILES,    /* a FIGURE_TIME for each percentile in the object at the key */
    FIGURE_TOP_PERCENTILE, /* a FIGURE_TIME for the last percentile shown, or else for "max" */
    FIGURE_ALL_TIMES,      /* CSV only: a column for each member of the object at the key */
    FIGURE_INVERSE,        /* terminal only: a line for each inverse percentile */
    FIGURE_RANGE,          /* a confidence interval, as for report_range() */
    FIGURE_TRUE_RANGE,     /* the range of the figure at the key, as for report_true_range() */
    FIGURE_ALL_DELAYS,     /* what holds for every delay, as for report_all_delays() */
    FIGURE_ERROR_BAR,      /* the key is in the direction's calibration, not in its figures */
};

/* key is a path within the figures of a direction, such as "delay_ns.min". */
typedef void figure_writer(void *arg, const char *label, const char *key, enum figure_kind kind);

/* Calls write for each figure that this output shows of the stream, in the output's order. In the
 * terminal and in HTML, a figure whose range is wide is followed by that range. */
void figure_table_walk(enum figure_output output, const json_t *stream, figure_writer *write,
                       void *arg);

/* The cell of a FIGURE_RANGE, a FIGURE_TRUE_RANGE or a FIGURE_ALL_DELAYS. */
struct short_text figure_range_text(const json_t *stream, enum direction direction, const char *key,
                                    enum figure_kind kind);
bool figure_is_range(enum figure_kind kind);

/* The greatest value at key among the stream's directions, or NAN if none has one. */
double figure_greatest(const json_t *stream, const char *key);

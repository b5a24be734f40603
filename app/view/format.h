/* A result's values as short text for people. What is null or absent shows as "-". */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "base/nanos.h"

#define VIEW_COLUMNS 100

/* Nanoseconds in the unit that suits them, with every whole nanosecond kept. */
struct short_text format_time(const json_t *nanoseconds);
/* A number, a string, or a list of them. */
struct short_text format_value(const json_t *value);
struct short_text format_percent(const json_t *percent);
struct short_text format_pps(const json_t *pps);

/* A labelled line of items, parted by commas and wrapped at VIEW_COLUMNS. The label appears with
 * the first item, so a line without items leaves no trace. */
struct line {
    FILE *out;
    const char *label;
    int column;
};

void line_add(struct line *line, const char *format, ...) __attribute__((format(printf, 2, 3)));
void line_end(struct line *line);

/* A whole line of the members of counts that are above 0, but for the one named `except`. */
void line_of_counts(FILE *out, const char *label, json_t *counts, const char *except);

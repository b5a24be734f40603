/* Intervals as rows of a table: the file of --series, and GET /runs/ID/intervals. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* What rows need of their entry of `streams`. */
struct interval_source {
    const char *stream;
    const char *step; /* or empty */
    json_int_t entry;
    json_int_t length_ns;
};

/* Any interval of the run, as in a result, gives the columns of its percentiles. */
void interval_csv_header(FILE *out, const json_t *interval);
void interval_csv_row(FILE *out, const struct interval_source *source, const char *direction,
                      const json_t *interval);

/* Renders a result for people, for lab automation or for a spreadsheet. Every figure comes from
 * the document as it is: nothing is judged or worked out anew. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "base/error.h"

enum report_format { REPORT_HTML, REPORT_JUNIT, REPORT_CSV };

/* By the ending of path: .html, .xml or .csv. */
int report_format_of(const char *path, enum report_format *format, struct error *err);

/* Refuses a document that is no result, or has no report. */
int report_check(const json_t *result, struct error *err);

/* Calls report_check() before it writes anything. A failed write stays in out's error flag.
 * The HTML has no script, and loads nothing. */
int report_write(FILE *out, const json_t *result, enum report_format format, struct error *err);

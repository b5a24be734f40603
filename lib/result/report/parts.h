/* What the renderers share. They take any JSON: what is missing or of another type shows as "-". */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#include "result/json.h"
#include "result/report/doubts.h"
#include "result/report/markup.h"
#include "result/result.h"
#include "result/verdict/check.h"

/* A result, each of its steps and each of its frame sizes hold streams and a verdict. This is the
 * index-th of those, or NULL after the last. The result itself comes first, with an empty name. */
const json_t *report_section(const json_t *result, size_t index, char *name, size_t size);

#define SECTION_NAME_SIZE 160

bool report_is(const json_t *result, const char *procedure);

/* A stream's check of this metric, or of any if that is NULL, in one direction. NULL if it has
 * none. */
const json_t *report_find_check(const json_t *stream, enum direction direction, const char *metric);

/* The number at path, with its unit. */
struct short_text report_quantity(const json_t *object, const char *path, enum unit unit);
/* With spaces between its thousands. */
struct short_text report_count(const json_t *object, const char *path);
/* "Round trip" for "round_trip". */
const char *report_direction(enum direction direction);

void report_html(FILE *out, const json_t *result);
void report_junit(FILE *out, const json_t *result);
int report_csv(FILE *out, const json_t *result, struct error *err);

/* Parts of the HTML. */
void html_outcome(FILE *out, const char *outcome);
void html_checks(FILE *out, const json_t *result);
void html_steps(FILE *out, const json_t *result);
void html_figures(FILE *out, const json_t *stream);
void html_calibration(FILE *out, const json_t *result);
void html_plots(FILE *out, const json_t *stream);
void html_benchmark(FILE *out, const json_t *result);
void html_selftest(FILE *out, const json_t *result);
void html_context(FILE *out, const json_t *result);

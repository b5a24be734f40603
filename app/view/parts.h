/* The parts that the tables for the terminal share. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "result/json.h"
#include "view/format.h"

/* context.c: the lines of the table that say how figures were taken (RFC 7679 3.8). */

/* The procedure, its times, the simulated and incomplete marks, the clock and tester counters. */
void view_run_context(FILE *out, const json_t *result);

/* Type-P, schedule, path, stamp sources and Tmax. */
void view_stream_context(FILE *out, const json_t *stream);

/* Only what MUST be reported: Type-P and Tmax. */
void view_stream_context_briefly(FILE *out, const json_t *stream);

/* Those of holder's tester counters that are not zero. */
void view_tester(FILE *out, const char *label, const json_t *holder);

/* Adds "LABEL VALUE" to the line unless the value is 0 or absent. */
void view_unless_zero(struct line *line, const char *label, const json_t *value);

/* What `calibrate` found for a stream. */
void view_calibration(FILE *out, const json_t *stream);

/* registry.c: the lines of the table for the registry's entries, and for a DNS stream's replies. */

/* Prints nothing for a stream that has neither. */
void view_registry(FILE *out, const json_t *stream);

/* sweep.c: the table of a calibration sweep. */

/* The steps and the tester's limits that `calibrate --sweep` found; nothing for other results. */
void view_sweep(FILE *out, const json_t *result);

/* selftest.c: the ports, steps and checks of `selftest`. */

void view_selftest(FILE *out, const json_t *result);

/* verdict.c: the lines of the table that hold figures against their limits. */

/* A row for each check of holder and of its streams. Nothing if there are none. */
void view_checks(FILE *out, const json_t *holder);

/* The outcome and its reasons, if result has a verdict. */
void view_verdict(FILE *out, const json_t *result);

/* A sentence as an item of a list. */
void view_remark(FILE *out, const char *text);

/* A remark that gives what report_doubts() found, if anything. label may be NULL. */
void view_doubts(FILE *out, const char *label, const char *doubts);

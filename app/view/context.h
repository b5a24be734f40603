/* The lines of the table that say how figures were taken (RFC 7679 3.8). */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* The procedure, its times, the simulated and incomplete marks, the clock and tester counters. */
void view_run_context(FILE *out, const json_t *result);

/* Type-P, schedule, path, stamp sources and Tmax. */
void view_stream_context(FILE *out, const json_t *stream);

/* Only what MUST be reported: Type-P and Tmax. */
void view_stream_context_briefly(FILE *out, const json_t *stream);

/* Those of holder's tester counters that are not zero. */
void view_tester(FILE *out, const char *label, const json_t *holder);

/* What `calibrate` found for a stream. */
void view_calibration(FILE *out, const json_t *stream);

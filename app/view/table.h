/* The short table for people. It is drawn from the result alone, so the two cannot disagree. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* Leaves out the result's warnings, which belong on standard error. */
void view_table(FILE *out, const json_t *result);

/* A remark that gives what report_delay_ranges() found, if anything. */
void view_delay_ranges(FILE *out, const json_t *section, const json_t *stream);

/* The lines of the table that hold figures against their limits. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* A row for each check of holder and of its streams. Nothing if there are none. */
void view_checks(FILE *out, const json_t *holder);

/* The outcome and its reasons, if result has a verdict. */
void view_verdict(FILE *out, const json_t *result);

/* A sentence as an item of a list. */
void view_remark(FILE *out, const char *text);

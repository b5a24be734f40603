/* The short table for people. It is drawn from the result alone, so the two cannot disagree. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* Leaves out the result's warnings, which belong on standard error. */
void view_table(FILE *out, const json_t *result);

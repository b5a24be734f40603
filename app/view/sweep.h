#pragma once

#include <jansson.h>
#include <stdio.h>

/* The steps and the tester's limits that `calibrate --sweep` found; nothing for other results. */
void view_sweep(FILE *out, const json_t *result);

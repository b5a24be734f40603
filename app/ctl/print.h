/* The API's replies as short tables. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "control/run/run.h"

/* A run's verdict. For a run that repeats, the worst verdict of any round. */
enum outcome worst_outcome(const struct run *run);

/* A line on how its rounds came out, if it has had any. */
void print_rounds(FILE *out, const json_t *run);

void print_id(FILE *out, const json_t *run);
void print_run(FILE *out, const json_t *run);
void print_runs(FILE *out, const json_t *runs);
void print_ports(FILE *out, const json_t *ports);
void print_status(FILE *out, const json_t *status);
void print_calibrations(FILE *out, const json_t *calibrations);

/* One line on standard error. */
void print_event(const char *type, const json_t *data);

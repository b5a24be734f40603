/* One line on a terminal that follows a running procedure. */
#pragma once

#include <stdio.h>

#include "procedure/watcher.h"

struct progress_line {
    FILE *out; /* NULL unless it is a terminal */
    nanos_t drawn;
};

struct progress_line progress_line_for(FILE *out);

/* A watcher's `see`, whose context is a struct progress_line. */
bool progress_line_show(void *line, const struct progress *progress);
void progress_line_clear(struct progress_line *line);

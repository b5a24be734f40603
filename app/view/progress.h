/* Follows a running procedure: in one line on a terminal, and elsewhere in a line for each step. */
#pragma once

#include "procedure/progress_hooks.h"

struct progress_line {
    bool redraws; /* it is a terminal */
    nanos_t drawn;
    char logged[SETTINGS_TEXT_SIZE]; /* if not a terminal: the step that was printed last */
};

/* It goes to standard error. */
struct progress_line progress_line_begin(void);

/* The callback for struct progress_hooks. arg is a struct progress_line. */
bool progress_line_show(void *arg, const struct progress *progress);
void progress_line_clear(struct progress_line *line);

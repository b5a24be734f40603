/* Reads a text file as lines, and splits them into cells. The one place that knows of encodings,
 * line ends and quoting. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "base/error.h"

#define TEXT_MAX_LINE 16384
#define TEXT_MAX_CELLS 256

/* Set `in`, and leave the rest zero. */
struct text_reader {
    FILE *in;
    unsigned long number; /* of the present line, from 1 */
    bool terminated;      /* it has a line end */
    bool saw_return;      /* some line has ended in CR or CRLF */
    char line[TEXT_MAX_LINE + 1];
};

struct cells {
    unsigned count;
    char *text[TEXT_MAX_CELLS]; /* without quotes, and without the spaces around them */
    char storage[TEXT_MAX_LINE + 1];
};

/* 1 with the next line, without its end or a byte-order mark; 0 at the end of the file. */
int text_read_line(struct text_reader *reader, struct error *err);

/* Splits a line by RFC 4180, except that a cell cannot span lines. */
int text_split(const char *line, char separator, struct cells *cells, struct error *err);

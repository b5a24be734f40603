/* Reads a text file as lines of UTF-8, and splits them into cells. */
#pragma once

#include <stdbool.h>

#include "base/decode.h"
#include "base/error.h"
#include "passive/capture/source.h"

#define TEXT_MAX_SIZE ((uint64_t)16 << 30)
#define TEXT_MAX_LINES 2000000000UL
#define TEXT_MAX_LINE 16384
#define TEXT_MAX_CELLS 256
#define TEXT_WINDOW (1U << 20) /* how far one can look ahead */

struct text_reader {
    struct source *source; /* NULL in a preview */
    struct decoding decoding;
    char *buffer; /* the text that is decoded but not yet read is buffer[start, end) */
    size_t start;
    size_t end;
    bool drained;         /* no more will be decoded */
    unsigned long number; /* of the present line, from 1 */
    bool terminated;      /* it has a line end */
    char line[TEXT_MAX_LINE + 1];
};

struct cells {
    unsigned count;
    char *text[TEXT_MAX_CELLS]; /* without quotes, and without the spaces around them */
    char storage[TEXT_MAX_LINE + 1];
};

/* Close the reader whatever the outcome. */
int text_open(struct text_reader *reader, struct source *source, struct error *err);
void text_close(struct text_reader *reader);

/* 1 with the next line, without its end; 0 at the end of the file. */
int text_read_line(struct text_reader *reader, struct error *err);

/* Puts the present line's number before the message, and returns -1. */
int text_in_line(const struct text_reader *reader, struct error *err);

/* A reader of the whole lines in the next TEXT_WINDOW bytes, which leaves them to be read again.
 * It is valid until reader is used, and is not closed. */
void text_preview(struct text_reader *reader, struct text_reader *preview);

/* For text that is not read by lines: at least *size bytes, unless the file ends before. Sets
 * *size to how many there are. NULL if the file cannot be read that far. */
const char *text_peek(struct text_reader *reader, size_t *size, struct error *err);
void text_skip(struct text_reader *reader, size_t size);

/* Splits a line by RFC 4180, except that a cell cannot span lines. */
int text_split(const char *line, char separator, struct cells *cells, struct error *err);

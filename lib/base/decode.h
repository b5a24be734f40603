/* Turns text as people save it into UTF-8 without a byte-order mark.
 *
 * UTF-16 and UTF-32 are known by their mark, or by the zero bytes of their first character. In any
 * other text, bytes that are not UTF-8 are taken as Windows-1252. Line ends stay as they are. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include "base/error.h"

/* No character is longer, so a piece of this size always lets decoding go on. */
#define DECODE_LONGEST_CHARACTER 4
/* The most bytes that come out for each that goes in. */
#define DECODE_GROWTH 3

/* Start with all zeros. */
struct decoding {
    unsigned unit; /* bytes in a code unit; 0 until the start has been seen */
    bool big_endian;
    bool guessed;      /* some bytes were taken as Windows-1252, which the file does not declare */
    const char *fault; /* why the text cannot go on, or NULL */
};

/* Decodes the next piece of a text to *out, moves *out past it, and returns the bytes of in that
 * it used. It leaves a character that is not whole, unless the piece is the last, and stops for
 * good at a fault. No zero byte comes out. */
size_t decode_piece(struct decoding *decoding, const uint8_t *in, size_t size, bool last,
                    char **out);

/* The rest of a file as a string, for the caller to free. Refuses more than `most` bytes without
 * reading on. guessed may be NULL. */
char *decode_whole(FILE *in, size_t most, bool *guessed, struct error *err);

/* Writes HTML and XML so that a value can never become markup. */
#pragma once

#include <stdio.h>

/* Like fprintf() with %s, %d and conversions of a double. The format is markup, and every string
 * is escaped, for text and for a quoted attribute alike. */
void markup(FILE *out, const char *format, ...) __attribute__((format(printf, 2, 3)));

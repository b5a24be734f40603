/* Turns a pipeline as people write it into JSON as a parser wants it, line for line. */
#pragma once

#include <jansson.h>

#include "base/error.h"

#define PIPELINE_MAX_DEPTH 16
#define PIPELINE_MAX_VALUES 100000

/* Drops comments and trailing commas, straightens curly quotes, and spells keys as the table does.
 * Returns a string to free. Adds to `lines` where each setting stands, under "NAME" or, within a
 * stream, "INDEX/NAME". A failure sets *line. */
char *plain_json(const char *text, json_t *lines, unsigned *line, struct error *err);

/* Pipeline files: the user's own, and the ones that ship with the program. */
#pragma once

#include <jansson.h>

#include "base/error.h"

#define PIPELINE_MAX_BYTES (1 << 20)

/* Reads the file of that name, or else the shipped pipeline. "-" is standard input. */
json_t *pipeline_load(const char *name, struct error *err);

/* Parses a pipeline's text, which may start with a byte-order mark. origin names it in messages. */
json_t *pipeline_parse(const char *text, size_t size, const char *origin, struct error *err);

/* Writes the shipped pipelines' names, with commas between them. */
void pipeline_list_shipped(char *names, size_t size);

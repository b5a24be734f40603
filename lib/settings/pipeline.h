/* Pipeline files: the user's own, and the ones that ship with the program. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "base/error.h"

#define PIPELINE_MAX_BYTES (1 << 20)

/* A pipeline with what its file says besides. */
struct pipeline_file {
    json_t *pipeline;
    json_t *lines;         /* for struct settings_request */
    bool encoding_guessed; /* it is not Unicode, and was taken as Windows-1252 */
};

/* Reads the file of that name, or else the shipped pipeline. "-" is standard input. The text may be
 * in any encoding of base/decode.h, and as loose as plain_json.h allows. */
int pipeline_file_read(const char *name, struct pipeline_file *file, struct error *err);
void pipeline_file_free(struct pipeline_file *file);

/* Whether pipeline_file_read() takes the name for a pipeline's. */
bool pipeline_exists(const char *name);

/* As pipeline_file_read(), for the pipeline alone. */
json_t *pipeline_load(const char *name, struct error *err);

/* As pipeline_load(), from memory. origin names it in messages. */
json_t *pipeline_parse(const char *text, size_t size, const char *origin, struct error *err);

/* Writes the shipped pipelines' names, with commas between them. */
void pipeline_list_shipped(char *names, size_t size);

/* The conventions of a result's JSON: undefined is null, and numbers carry no float noise. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "base/error.h"
#include "base/nanos.h"

/* Flags for json_dumpf() that print json_rounded() numbers as they were rounded. */
#define RESULT_DUMP_FLAGS (JSON_INDENT(2) | JSON_REAL_PRECISION(15))

/* Null for COUNT_UNKNOWN, NANOS_UNDEFINED, or a value that is not finite. */
json_t *json_count(uint64_t count);
json_t *json_nanos(nanos_t span);
json_t *json_instant(nanos_t instant);
json_t *json_rounded(double value, int decimals);

/* A list of the messages. Bytes that are not UTF-8, as in a file name, become "?". */
json_t *json_texts(const struct warnings *texts);

/* The value at a path such as "timestamps.tx", or NULL if it is absent or null. */
json_t *json_at(const json_t *object, const char *path);

/* These give NAN, NANOS_UNDEFINED or fallback if there is no such value at the path. */
double json_number_at(const json_t *object, const char *path);
nanos_t json_nanos_at(const json_t *object, const char *path);
nanos_t json_instant_at(const json_t *object, const char *path);
const char *json_text_at(const json_t *object, const char *path, const char *fallback);

bool json_text_is(const json_t *object, const char *path, const char *text);

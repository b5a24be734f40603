/* The result as a JSON document (docs/results.md), for those who show or store it. What decides
 * anything uses trial_result.h. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "metrics/meter.h"

#define RESULT_FORMAT "ippmeter-result/1"

/* A document with a copy of the members of context, and null for those that it lacks. t0 and tf
 * may be NANOS_UNDEFINED. */
json_t *result_create(const json_t *context, bool complete, nanos_t t0, nanos_t tf,
                      struct error *err);

/* The members that every stream has, all null. */
json_t *result_blank_stream(void);

/* The stream's entry in the pipeline as it ran, or NULL. */
const json_t *result_stream_settings(const json_t *result, const json_t *stream);

/* Appends those that result does not hold yet. */
void result_add_warnings(json_t *result, const struct warnings *warnings);

/* "one_way", "reverse" or "round_trip". */
const char *result_direction_key(enum direction direction);

/* Whether a stream of this kind has that direction. */
bool result_has_direction(enum meter_kind kind, enum direction direction);

/* The round trip if there is one. */
enum direction result_main_direction(enum meter_kind kind);

/* The same of a stream in a result. */
json_t *result_main_figures(const json_t *stream);

struct stream_label {
    char text[448];
};

/* The name of one of holder's streams. A stream that was changed while running has several
 * entries, which are told apart as "voice (part 2 of 3)". */
struct stream_label result_stream_label(const json_t *holder, size_t index);
struct stream_label stream_label_of(const char *name, size_t part, size_t parts);

/* The JSON that `command` saved, of at most `most` bytes and in any encoding. Whether it is a
 * result is for the caller to check. */
json_t *result_read(FILE *in, size_t most, const char *command, struct error *err);

/* The result document, as docs/results.md describes it.
 *
 * A "context" is what a run knows apart from its figures: an object with procedure, simulated,
 * settings, clock, tester and streams, each stream with name, type_p, path, schedule, timestamps,
 * tester and calibration. Whatever it lacks is null in the result, and other keys are kept. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "metrics/meter.h"

#define RESULT_FORMAT "ippmeter-result/1"

/* A result without figures, around a copy of context. t0 and tf may be NANOS_UNDEFINED. */
json_t *result_create(const json_t *context, bool complete, nanos_t t0, nanos_t tf,
                      struct error *err);

/* Completes stream, an object within result, from its finished meter and that meter's config, and
 * appends the warnings that follow from the figures to result's. corrupt is how many of the lost
 * packets arrived damaged, or negative if that is unknown. */
int result_add_figures(json_t *result, json_t *stream, struct meter *meter,
                       const struct meter_config *config, int64_t corrupt, struct error *err);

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

/* The JSON that `command` saved, of at most `most` bytes and in any encoding. Whether it is a
 * result is for the caller to check. */
json_t *result_read(FILE *in, size_t most, const char *command, struct error *err);

/* A stream's `ranges` in words, for every output. A range is shown only where it says more than the
 * figure ± e. A stored result without `ranges` has none to show. */
#pragma once

#include <jansson.h>

#include "base/nanos.h"
#include "metrics/meter.h"

/* A direction's entry in `ranges`, or NULL. */
const json_t *report_ranges(const json_t *stream, enum direction direction);

/* Whether nothing bounds the direction's delays, as between clocks that are not synchronized. */
bool report_delays_unbounded(const json_t *stream, enum direction direction);

/* Without a calibration, the error that the ranges of all the direction's delays have on both
 * sides: that of two clocks, or of a reflector's tick. It then stands for e. Else 0. */
double report_shared_error(const json_t *stream, enum direction direction);

/* "unknown" for unbounded delays, the shared error as "± 19ns", or else empty. */
struct short_text report_all_delays(const json_t *stream, enum direction direction);

/* Whether a figure's range reaches beyond the figure ± e. key is as "delay_ns.mean". */
bool report_range_is_wide(const json_t *stream, enum direction direction, const char *key);

/* As "0.1% to 2%", "3 or more" or "unknown". A time is given against the figure itself, as
 * "-2us to +3us". It is empty unless the range is wide. */
struct short_text report_true_range(const json_t *stream, enum direction direction,
                                    const char *key);

/* A confidence interval, in the same form. key is as "confidence_intervals.delay_ns.mean". */
struct short_text report_range(const json_t *figures, const char *key);

/* The low end of the throughput of a frame size of RFC 2544, or NAN if the result has none. */
double report_least_throughput(const json_t *entry);

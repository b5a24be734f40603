/* Confidence intervals for the path's own figures, of which a stream is one sample
 * (docs/metrics.md). They are at the stream's level, and wider where it shows bursts. They leave
 * out the instrument's error e. */
#pragma once

#include "metrics/confidence/sampling.h"
#include "result/trial_result.h"

/* sla.confidence, or 0.95 if that is not set. */
double confidence_level(const struct stream_result *stream);

/* In percent, had this direction lost `lost` of `sent` packets. Where the counts are a range, take
 * `low` from its least share and `high` from its greatest. */
struct confidence_range confidence_of_loss(const struct stream_result *stream,
                                           enum direction direction, double lost, double sent);

/* In nanoseconds, for a statistic as in stream_delay(). It rests on the timed packets alone, so its
 * width adds to the range that allows for the others. No sample bounds "min" from below or "max"
 * from above. */
struct confidence_range confidence_of_delay(const struct stream_result *stream,
                                            enum direction direction, const char *statistic);

/* The "confidence_intervals" of a direction that the stream has. */
json_t *confidence_to_json(const struct stream_result *stream, enum direction direction);

/* Warns if a verdict rests on intervals of a run that holds too few bursts. */
void confidence_warn(const struct stream_result *stream, struct warnings *warnings);

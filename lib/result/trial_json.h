/* A trial_result as the document of docs/results.md, and back. */
#pragma once

#include "result/trial_result.h"

enum result_detail { RESULT_WHOLE, RESULT_WITHOUT_SERIES /* no intervals or histograms */ };

/* A stream without a meter has no figures. NULL when memory is short. */
json_t *trial_to_json(const struct trial_result *result, enum result_detail detail,
                      struct error *err);

/* Reads all but the figures and verdicts. streams is the document's own list, or that of a step of
 * its sweep. The result keeps a reference to both. */
struct trial_result *trial_from_json(json_t *document, json_t *streams, struct error *err);

/* Parts of that. What the object lacks becomes unknown, so NULL makes all unknown. */
void trial_read_fields(struct trial_result *result, const json_t *document);
void stream_read_fields(struct stream_result *stream, const json_t *entry);

json_t *tester_limit_to_json(const struct tester_limit *limit);
struct tester_limit tester_limit_from_json(const json_t *entry);

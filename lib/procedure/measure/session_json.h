/* What a stream's TWAMP or STAMP session showed, as docs/twamp.md describes it. */
#pragma once

#include "procedure/measure/measurement.h"

/* A stream's `session`: null for plain packets without TWAMP-Control. */
json_t *session_json(const struct stream_part *part);

void session_warn(const struct stream_part *part, struct warnings *warnings);

/* A bit for each DSCP that its packets should come back with. */
uint64_t session_expected_dscps(const struct flow *flow);

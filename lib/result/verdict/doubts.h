/* What a result shows of the tester's own shortcomings. */
#pragma once

#include "result/verdict/check.h"

/* Fewer packets than this support no verdict. */
#define VERDICT_LEAST_PACKETS 3

/* Packets that the tester itself dropped. It cannot tell whose they were. */
double doubt_tester_drops(const json_t *result);

/* Packets that left later than stall_tolerance. Only Y.1564 and RFC 2544 count them. */
double doubt_sent_late(const json_t *stream);

/* Whether the stream sent what was asked of it. */
bool doubt_load_was_offered(const json_t *stream);

/* Voids the check unless it did. */
void doubt_load(struct check *check, const json_t *stream);

/* Whether this direction's delays are the difference of two hosts' clocks. */
bool doubt_two_clocks(const json_t *stream, const char *direction);

/* e for a delay in this direction, or NAN without a calibration. */
double doubt_calibration_error(const json_t *stream, const char *direction);

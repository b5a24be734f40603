/* What a result shows of the tester's own shortcomings. */
#pragma once

#include "result/verdict/check.h"

/* Fewer packets than this support no verdict. */
#define VERDICT_LEAST_PACKETS 3

/* Packets that the tester itself dropped. It cannot tell whose they were. */
double doubt_tester_drops(const json_t *result);

/* Packets that left so late that they went in a burst. */
double doubt_sent_late(const json_t *stream);

struct doubt {
    const char *cause; /* NULL if there is none */
    const char *text;
};

/* Why any number of the stream's losses may be the tester's, whatever it counted. */
struct doubt doubt_all_losses(const json_t *result, const json_t *stream);

/* Widens a check on the delay, or its variation, by what the tester's stalls may have added. */
void doubt_stalls(struct check *check, const json_t *stream, const json_t *figures);

/* The same for the packets whose delay the tester failed to take. */
void doubt_unseen(struct check *check, const json_t *result, const json_t *stream,
                  const json_t *figures);

/* Whether the stream sent what was asked of it. */
bool doubt_load_was_offered(const json_t *stream);

/* Voids the check unless it did. */
void doubt_load(struct check *check, const json_t *stream);

/* Another stream of the result that ran beside this one and fell short of its load, or NULL. */
const json_t *doubt_short_neighbour(const json_t *result, const json_t *stream);

/* Whether this direction's delays are the difference of two hosts' clocks. */
bool doubt_two_clocks(const json_t *stream, const char *direction);

/* e for a delay in this direction, or NAN without a calibration. */
double doubt_calibration_error(const json_t *stream, const char *direction);

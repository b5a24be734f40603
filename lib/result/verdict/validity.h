/* What a result shows of the tester's own shortcomings. */
#pragma once

#include "result/trial_result.h"
#include "result/verdict/check.h"

/* Fewer packets than this support no verdict. */
#define VERDICT_LEAST_PACKETS 3

/* Packets that the tester itself dropped. It cannot tell whose they were. */
double doubt_tester_drops(const struct trial_result *result);

/* Those of them that would seem lost in this direction of a stream. */
double doubt_drops_in(const struct trial_result *result, const struct stream_result *stream,
                      enum direction direction);

/* Packets that left so late that they went in a burst. */
double doubt_sent_late(const struct stream_result *stream);

struct doubt {
    enum cause cause; /* CAUSE_NONE if there is none */
    const char *text;
};

/* Why any number of the stream's losses may be the tester's, whatever it counted. */
struct doubt doubt_all_losses(const struct trial_result *result,
                              const struct stream_result *stream);

/* Widens a check on the delay, or its variation, by what the tester's stalls may have added. */
void doubt_stalls(struct check *check, const struct stream_result *stream,
                  enum direction direction);

/* By how many seconds the sender ended behind its schedule, if that is more than it is allowed, and
 * else 0: lag = sent / achieved_pps - sent / requested_pps. */
double doubt_lag(const struct stream_result *stream);

/* Whether the stream sent what was asked of it. */
bool doubt_load_was_offered(const struct stream_result *stream);

/* A stop may cut a sender's catching up short, so a stopped run is held only to what it left
 * unsent. */
bool doubt_load_counts(const struct trial_result *result, const struct stream_result *stream);

/* Voids the check unless the load was offered. */
void doubt_load(struct check *check, const struct stream_result *stream);

/* Another stream of the result that ran beside this one and fell short of its load, or NULL. */
const struct stream_result *doubt_short_neighbour(const struct trial_result *result,
                                                  const struct stream_result *stream);

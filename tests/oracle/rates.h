/* The truth about the rates that y1564 and rfc2544 judge. */
#pragma once

#include "evidence.h"
#include "ranges.h"

/* The bits that a direction delivered within Tmax, over all streams of a step, for each second of
 * delivery. That lasts from the first arrival to the last, and at least as long as the step. The
 * truth is a span, since the last frame's own share of the time may count or not, and so may
 * replies to requests that were late. */
struct true_value true_information_rate(const struct stream_truth *streams, size_t count,
                                        enum way way, nanos_t duration);

/* The throughput is at most what a queue drains, or a policer lets by in a trial, and is below any
 * rate at which a trial lost frames. It is at least that queue's or policer's rate, or the highest
 * that was to be tried, if no trial at up to that rate lost any. */
struct true_value true_throughput(const struct setup *setup, const struct history *history);

/* What a measurement adds for ICMP and DNS streams, and for the registry. */
#pragma once

#include "procedure/measure/measurement.h"
#include "result/trial_result.h"

/* For a DNS flow, before its meter is made from config. Any other flow needs nothing. */
int queries_open_log(struct flow *flow, struct meter_config *config, struct error *err);

/* Completes what is known of one stream. */
void queries_describe(const struct flow *flow, struct stream_result *stream);

/* Takes a DNS flow's rows and summaries from it, once it has ended. NULL for any other flow. */
struct dns_stats *queries_take_stats(const struct flow *flow);

void queries_warn(const struct flow *flow, struct warnings *warnings);

/* What a measurement adds for ICMP and DNS streams, and for the registry. */
#pragma once

#include "procedure/measure/measurement.h"

/* For a DNS flow, before its meter is made from config. Any other flow needs nothing. */
int queries_open_log(struct flow *flow, struct meter_config *config, struct error *err);

/* Completes the context of one stream. */
void queries_describe(const struct flow *flow, json_t *stream);

/* Completes one stream of the result, once it has its figures. */
int queries_add_rows(const struct flow *flow, json_t *result, json_t *stream, struct error *err);

void queries_warn(const struct flow *flow, struct warnings *warnings);

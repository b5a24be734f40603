/* The rules of the registry, and of the protocols and schedule that came with it. */
#pragma once

#include "packet/query/dns.h"
#include "settings/table.h"

extern const struct setting_type type_metric; /* uint8_t: an entry's ID, or 0 */
extern const struct setting_type type_qtype;  /* uint16_t, or 0 */

/* Gives each stream that names a metric its fixed parameters, or says which setting contradicts
 * one. It comes before every other check. */
int check_metric_apply(struct settings *settings, struct error *err);

/* Whether some stream is measured against a host that answers it. */
bool settings_need_answers(const struct settings *settings);

/* Whether this is a run of the passive entries, which is `observe` by another name. */
bool settings_are_passive(const struct settings *settings);
int check_passive_run(const struct settings *settings, struct error *err);

/* For ICMP, DNS and send-on-receive, once the stream's IP version is known. For DNS it sets the
 * one payload size that the question allows. */
int check_queries(const struct settings *settings, struct stream_settings *stream,
                  struct error *err);

/* The rules that need the peer and the sizes, and so come last. seconds is the run's length. */
int check_metric_run(const struct settings *settings, double seconds, struct error *err);

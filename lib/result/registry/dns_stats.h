/* What a meter does not know of a DNS stream: a row for each query, and a summary for each RCODE.
 * A running test and `analyze` both feed one, beside the stream's meter. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "metrics/meter.h"

struct dns_reply {
    uint8_t rcode;
    bool truncated;
    bool untimed; /* its stamp is missing */
};

struct dns_stats;

/* Puts itself before the singleton callback of config, so call it just before meter_create().
 * registered makes room for the rows of entries 4 and 5. NULL when memory is short. */
struct dns_stats *dns_stats_create(struct meter_config *config, bool registered);
void dns_stats_destroy(struct dns_stats *account);

/* Each in the order of the queries. A query's ID may come before or after its sending. */
void dns_stats_id(struct dns_stats *account, uint64_t seq, uint16_t id);
void dns_stats_sent(struct dns_stats *account, const struct sent_event *event);

/* Describes the next arrival that the meter is given. */
void dns_stats_reply(struct dns_stats *account, struct dns_reply reply);

/* After meter_finish() and before result_add_figures(): fills in the stream's `dns`. */
void dns_stats_describe(const struct dns_stats *account, json_t *stream);

/* After result_add_figures(): adds the rows, as entries 4 and 5 or in `dns`, and the warnings. */
int dns_stats_add_rows(const struct dns_stats *account, json_t *result, json_t *stream,
                       struct error *err);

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
void dns_stats_destroy(struct dns_stats *stats);

/* Each in the order of the queries. A query's ID may come before or after its sending. */
void dns_stats_id(struct dns_stats *stats, uint64_t seq, uint16_t id);
void dns_stats_sent(struct dns_stats *stats, const struct sent_event *event);

/* Describes the next arrival that the meter is given. */
void dns_stats_reply(struct dns_stats *stats, struct dns_reply reply);

/* The rest are for after meter_finish(). */

/* Replies whose RCODE was not 0. */
uint64_t dns_stats_errors(const struct dns_stats *stats);

/* Queries for whose rows there was no room. */
uint64_t dns_stats_left_out(const struct dns_stats *stats);

void dns_stats_warn(const struct dns_stats *stats, const char *stream, struct warnings *warnings);

/* Fills in the stream's `dns`, but for its rows. */
void dns_stats_describe(const struct dns_stats *stats, json_t *stream);

/* A row for each query. NULL when memory is short. */
json_t *dns_stats_rows(const struct dns_stats *stats);

/* Gives the IDs and reply headers of a DNS flow to its account, and to the singleton file. */
#pragma once

#include "result/registry/dns_stats.h"

struct flow_stats;

struct dns_log {
    struct dns_stats *account;
    const struct flow_stats *flow_stats;
    uint64_t queries;
};

/* Takes what dns_stats_create() does. NULL when memory is short. */
struct dns_log *dns_log_create(const struct flow_stats *flow_stats, struct meter_config *config,
                               bool registered);
void dns_log_destroy(struct dns_log *log);

/* For each query in turn. first_seq is the flow's, which a successor learns only as it begins. */
void dns_log_id(struct dns_log *log, uint64_t first_seq, uint16_t id);
void dns_log_sent(struct dns_log *log, const struct sent_event *event);

/* Call it just before the meter gets the event. A reply with an error is received, but its delay
 * must be analysed apart (RFC 8912 6.4.2), so this hides that from the meter. */
void dns_log_reply(struct dns_log *log, struct arrival_event *event, uint8_t rcode, bool truncated);

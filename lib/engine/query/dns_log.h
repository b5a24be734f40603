/* Gives the IDs and reply headers of a DNS flow to its dns_stats, and to the singleton file. */
#pragma once

#include "engine/protocol.h"
#include "result/registry/dns_stats.h"

struct dns_log {
    struct dns_stats *stats;
    uint64_t queries;
};

/* config and registered are as for dns_stats_create(). NULL when memory is short. */
struct dns_log *dns_log_create(struct meter_config *config, bool registered);
void dns_log_destroy(struct dns_log *log);

/* protocol_ops.record: takes the RECORD_QUERY_ID of each query in turn. */
void dns_log_id(struct flow_stats *stats, const union record_unit *units);
/* protocol_ops.on_sent. */
void dns_log_sent(struct flow_stats *stats, const struct sent_event *event);
/* protocol_ops.on_arrival. A reply with an error RCODE counts as received, but its delay must be
 * analysed apart (RFC 8912 6.4.2), so the event is marked as untimed. */
void dns_log_reply(struct flow_stats *stats, const union record_unit *units,
                   struct arrival_event *event);

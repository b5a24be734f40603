#include "engine/query/dns_log.h"

#include <stdlib.h>

#include "engine/stats/flow_stats.h"

struct dns_log *dns_log_create(const struct flow_stats *flow_stats, struct meter_config *config,
                               bool registered)
{
    struct dns_log *log = calloc(1, sizeof(*log));

    if (!log || !(log->account = dns_stats_create(config, registered))) {
        free(log);
        return NULL;
    }
    log->flow_stats = flow_stats;
    return log;
}

void dns_log_destroy(struct dns_log *log)
{
    if (log)
        dns_stats_destroy(log->account);
    free(log);
}

void dns_log_id(struct dns_log *log, uint64_t first_seq, uint16_t id)
{
    uint64_t seq = first_seq + log->queries++;

    dns_stats_id(log->account, seq, id);
    if (log->flow_stats->writer)
        singleton_writer_query(log->flow_stats->writer, log->flow_stats->stream, seq, id);
}

void dns_log_sent(struct dns_log *log, const struct sent_event *event)
{
    dns_stats_sent(log->account, event);
}

void dns_log_reply(struct dns_log *log, struct arrival_event *event, uint8_t rcode, bool truncated)
{
    struct dns_reply reply = {rcode, truncated, event->untimed};

    dns_stats_reply(log->account, reply);
    if (log->flow_stats->writer)
        singleton_writer_reply(log->flow_stats->writer, log->flow_stats->stream, reply);
    event->untimed |= rcode != 0;
}

#include "engine/query/dns_log.h"

#include <stdlib.h>

#include "engine/stats/flow_stats.h"

struct dns_log *dns_log_create(struct meter_config *config, bool registered)
{
    struct dns_log *log = calloc(1, sizeof(*log));

    if (!log || !(log->stats = dns_stats_create(config, registered))) {
        free(log);
        return NULL;
    }
    return log;
}

void dns_log_destroy(struct dns_log *log)
{
    if (log)
        dns_stats_destroy(log->stats);
    free(log);
}

void dns_log_id(struct flow_stats *stats, const union record_unit *units)
{
    uint64_t seq = stats->first_seq + stats->dns->queries++;
    uint16_t id = (uint16_t)units->head.time;

    dns_stats_id(stats->dns->stats, seq, id);
    if (stats->writer)
        singleton_writer_query(stats->writer, stats->stream, seq, id);
}

void dns_log_sent(struct flow_stats *stats, const struct sent_event *event)
{
    dns_stats_sent(stats->dns->stats, event);
}

void dns_log_reply(struct flow_stats *stats, const union record_unit *units,
                   struct arrival_event *event)
{
    struct dns_reply reply = {units[1].detail.rcode, units[1].detail.truncated, event->untimed};

    dns_stats_reply(stats->dns->stats, reply);
    if (stats->writer)
        singleton_writer_reply(stats->writer, stats->stream, reply);
    event->untimed |= units[1].detail.rcode != 0;
}

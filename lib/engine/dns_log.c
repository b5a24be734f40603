#include "engine/dns_log.h"

#include <stdlib.h>

#include "engine/tally.h"

struct dns_log *dns_log_create(const struct tally *tally, struct meter_config *config,
                               bool registered)
{
    struct dns_log *log = calloc(1, sizeof(*log));

    if (!log || !(log->account = dns_account_create(config, registered))) {
        free(log);
        return NULL;
    }
    log->tally = tally;
    return log;
}

void dns_log_destroy(struct dns_log *log)
{
    if (log)
        dns_account_destroy(log->account);
    free(log);
}

void dns_log_id(struct dns_log *log, uint64_t first_seq, uint16_t id)
{
    uint64_t seq = first_seq + log->queries++;

    dns_account_id(log->account, seq, id);
    if (log->tally->writer)
        singleton_writer_query(log->tally->writer, log->tally->stream, seq, id);
}

void dns_log_sent(struct dns_log *log, const struct sent_event *event)
{
    dns_account_sent(log->account, event);
}

void dns_log_reply(struct dns_log *log, struct arrival_event *event, uint8_t rcode, bool truncated)
{
    struct dns_reply reply = {rcode, truncated, event->untimed};

    dns_account_reply(log->account, reply);
    if (log->tally->writer)
        singleton_writer_reply(log->tally->writer, log->tally->stream, reply);
    event->untimed |= rcode != 0;
}

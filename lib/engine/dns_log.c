#include "engine/dns_log.h"

#include <stdlib.h>

static bool lacks_send_stamp(const struct dns_log *log, uint64_t seq)
{
    return log->sent_untimed[seq % DNS_LOG_STAMP_MEMORY / 8] & 1U << seq % 8;
}

static nanos_t summarise(struct dns_log *log, const struct singleton *singleton)
{
    struct rcode_summary *summary = &log->rcodes[log->rcode];
    nanos_t delay = singleton->arrived - singleton->sent - log->systematic_error;

    summary->replies++;
    log->truncated += log->is_truncated;
    if (log->is_untimed || lacks_send_stamp(log, singleton->seq))
        return NANOS_UNDEFINED;
    if (summary->timed == 0 || delay < summary->min)
        summary->min = delay;
    if (summary->timed == 0 || delay > summary->max)
        summary->max = delay;
    summary->sum += delay;
    summary->timed++;
    return delay;
}

static void decided(void *context, const struct singleton *singleton)
{
    struct dns_log *log = context;
    uint64_t index = singleton->seq - log->first_seq;
    bool answered = singleton->fate == SINGLETON_RECEIVED || singleton->fate == SINGLETON_UNTIMED;

    if (singleton->fate == SINGLETON_DUPLICATE || singleton->fate == SINGLETON_UNDECIDED)
        return;

    nanos_t delay = answered ? summarise(log, singleton) : NANOS_UNDEFINED;

    if (index < log->row_count)
        log->rows[index] = (struct dns_row){.sent = singleton->sent,
                                            .delay = delay,
                                            .id = log->rows[index].id,
                                            .rcode = answered ? log->rcode : 0,
                                            .fate = answered ? DNS_ANSWERED : DNS_LOST};
}

struct dns_log *dns_log_create(struct meter_config *config, size_t row_limit)
{
    struct dns_log *log = calloc(1, sizeof(*log));

    /* Only the pages that rows are written to take memory. */
    if (!log || !(log->rows = calloc(row_limit, sizeof(*log->rows)))) {
        free(log);
        return NULL;
    }
    log->row_limit = row_limit;
    log->systematic_error =
        config->systematic_error[config->kind == METER_ONE_WAY ? DIRECTION_ONE_WAY
                                                               : DIRECTION_ROUND_TRIP];
    config->on_singleton = decided;
    config->context = log;
    return log;
}

void dns_log_destroy(struct dns_log *log)
{
    if (log)
        free(log->rows);
    free(log);
}

void dns_log_id(struct dns_log *log, uint64_t first_seq, uint16_t id)
{
    log->first_seq = first_seq;
    if (log->row_count < log->row_limit)
        log->rows[log->row_count++].id = id;
    log->queries++;
}

void dns_log_sent(struct dns_log *log, const struct sent_event *event)
{
    for (uint64_t seq = event->seq; seq < event->seq + event->count; seq++) {
        uint8_t *bits = &log->sent_untimed[seq % DNS_LOG_STAMP_MEMORY / 8];

        *bits = (uint8_t)((*bits & ~(1U << seq % 8)) | (unsigned)event->untimed << seq % 8);
    }
}

void dns_log_reply(struct dns_log *log, struct arrival_event *event, uint8_t rcode, bool truncated)
{
    log->rcode = rcode;
    log->is_truncated = truncated;
    log->is_untimed = event->untimed;
    event->untimed |= rcode != 0;
}

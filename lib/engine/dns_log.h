/* The stats lcore's account of a DNS stream: a row for each query, and a summary for each RCODE. */
#pragma once

#include "metrics/meter.h"
#include "packet/dns.h"

/* How many packets back it is still known whether a send stamp was missing. */
#define DNS_LOG_STAMP_MEMORY (1U << 20)

enum dns_fate { DNS_UNDECIDED, DNS_ANSWERED, DNS_LOST };

struct dns_row {
    nanos_t sent;
    nanos_t delay; /* NANOS_UNDEFINED if lost, or if a stamp is missing */
    uint16_t id;
    uint8_t rcode;
    uint8_t fate;
};

/* Of the first replies that came within Tmax. */
struct rcode_summary {
    uint64_t replies;
    uint64_t timed;
    __int128 sum;
    nanos_t min;
    nanos_t max;
};

struct dns_log {
    struct dns_row *rows; /* of the first queries */
    size_t row_count;
    size_t row_limit;
    uint64_t queries;
    uint64_t first_seq;
    nanos_t systematic_error;
    struct rcode_summary rcodes[DNS_RCODES];
    uint64_t truncated;

    /* The reply that the meter is being given. */
    uint8_t rcode;
    bool is_truncated;
    bool is_untimed;
    uint8_t sent_untimed[DNS_LOG_STAMP_MEMORY / 8];
};

/* Makes the meter of this config report to the log. NULL when memory is short. */
struct dns_log *dns_log_create(struct meter_config *config, size_t row_limit);
void dns_log_destroy(struct dns_log *log);

/* For each query in turn. first_seq is the flow's, which a successor learns only as it begins. */
void dns_log_id(struct dns_log *log, uint64_t first_seq, uint16_t id);
void dns_log_sent(struct dns_log *log, const struct sent_event *event);

/* Call it just before the meter gets the event. A reply with an error is received, but its delay
 * must be analysed apart (RFC 8912 6.4.2), so this hides that from the meter. */
void dns_log_reply(struct dns_log *log, struct arrival_event *event, uint8_t rcode, bool truncated);

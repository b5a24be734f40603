#include "result/registry/dns_stats.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "packet/query/dns.h"
#include "result/json.h"
#include "result/registry/decimal64.h"
#include "result/result.h"
#include "settings/registry/registry.h"

/* A Poisson stream may send some more than the number that its settings were checked for. */
#define REGISTERED_ROWS (REGISTRY_MAX_RAW_ROWS + REGISTRY_MAX_RAW_ROWS / 20)
#define FREE_ROWS 10000
/* How many packets back it is still known whether a send stamp was missing. */
#define STAMP_MEMORY (1U << 20)

enum query_fate { QUERY_UNDECIDED, QUERY_ANSWERED, QUERY_LOST };

struct query_row {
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

struct dns_stats {
    struct meter_config config; /* with the callback that this one took the place of */
    struct query_row *rows;     /* of the first queries in the sample */
    size_t row_count;           /* that have an ID */
    size_t row_limit;
    uint64_t first_seq; /* of rows[0] */
    bool started;
    uint64_t left_out;
    struct rcode_summary rcodes[DNS_RCODES];
    uint64_t truncated;
    struct dns_reply reply;
    uint8_t sent_untimed[STAMP_MEMORY / 8];
};

static bool lacks_send_stamp(const struct dns_stats *stats, uint64_t seq)
{
    return stats->sent_untimed[seq % STAMP_MEMORY / 8] & 1U << seq % 8;
}

static nanos_t summarise(struct dns_stats *stats, const struct singleton *singleton)
{
    struct rcode_summary *summary = &stats->rcodes[stats->reply.rcode];
    nanos_t delay = singleton->arrived - singleton->sent -
                    stats->config.systematic_error[result_main_direction(stats->config.kind)];

    summary->replies++;
    stats->truncated += stats->reply.truncated;
    if (stats->reply.untimed || lacks_send_stamp(stats, singleton->seq))
        return NANOS_UNDEFINED;
    if (summary->timed == 0 || delay < summary->min)
        summary->min = delay;
    if (summary->timed == 0 || delay > summary->max)
        summary->max = delay;
    summary->sum += delay;
    summary->timed++;
    return delay;
}

static void decided(void *arg, const struct singleton *singleton)
{
    struct dns_stats *stats = arg;
    uint64_t index = singleton->seq - stats->first_seq;
    bool answered = singleton->fate == SINGLETON_RECEIVED || singleton->fate == SINGLETON_UNTIMED;

    if (stats->config.on_singleton)
        stats->config.on_singleton(stats->config.arg, singleton);
    if (singleton->fate == SINGLETON_DUPLICATE || singleton->fate == SINGLETON_UNDECIDED)
        return;

    nanos_t delay = answered ? summarise(stats, singleton) : NANOS_UNDEFINED;

    if (index >= stats->row_limit)
        stats->left_out++;
    else
        stats->rows[index] = (struct query_row){.sent = singleton->sent,
                                                .delay = delay,
                                                .id = stats->rows[index].id,
                                                .rcode = answered ? stats->reply.rcode : 0,
                                                .fate = answered ? QUERY_ANSWERED : QUERY_LOST};
}

struct dns_stats *dns_stats_create(struct meter_config *config, bool registered)
{
    struct dns_stats *stats = calloc(1, sizeof(*stats));
    size_t row_limit = registered ? REGISTERED_ROWS : FREE_ROWS;

    /* Only the pages that rows are written to take memory. */
    if (!stats || !(stats->rows = calloc(row_limit, sizeof(*stats->rows)))) {
        free(stats);
        return NULL;
    }
    stats->row_limit = row_limit;
    stats->config = *config;
    config->on_singleton = decided;
    config->arg = stats;
    return stats;
}

void dns_stats_destroy(struct dns_stats *stats)
{
    if (stats)
        free(stats->rows);
    free(stats);
}

static void start(struct dns_stats *stats, uint64_t seq)
{
    if (!stats->started)
        stats->first_seq = seq;
    stats->started = true;
}

void dns_stats_id(struct dns_stats *stats, uint64_t seq, uint16_t id)
{
    start(stats, seq);
    if (seq - stats->first_seq == stats->row_count && stats->row_count < stats->row_limit)
        stats->rows[stats->row_count++].id = id;
}

/* Queries from before a window take no room. */
static void drop_rows(struct dns_stats *stats, size_t count)
{
    size_t dropped = count < stats->row_count ? count : stats->row_count;

    stats->first_seq += count;
    stats->row_count -= dropped;
    memmove(stats->rows, stats->rows + dropped, stats->row_count * sizeof(*stats->rows));
}

void dns_stats_sent(struct dns_stats *stats, const struct sent_event *event)
{
    start(stats, event->seq);
    if (stats->config.restricted && event->time < stats->config.from &&
        event->seq == stats->first_seq)
        drop_rows(stats, event->count);
    for (uint64_t seq = event->seq; seq < event->seq + event->count; seq++) {
        uint8_t *bits = &stats->sent_untimed[seq % STAMP_MEMORY / 8];

        *bits = (uint8_t)((*bits & ~(1U << seq % 8)) | (unsigned)event->untimed << seq % 8);
    }
}

void dns_stats_reply(struct dns_stats *stats, struct dns_reply reply)
{
    stats->reply = reply;
}

static json_t *rcodes_json(const struct dns_stats *stats)
{
    json_t *list = json_array();

    for (unsigned rcode = 0; rcode < DNS_RCODES; rcode++) {
        const struct rcode_summary *summary = &stats->rcodes[rcode];
        bool timed = summary->timed > 0;

        if (summary->replies == 0)
            continue;
        json_array_append_new(
            list,
            json_pack("{si ss? sI s{so so so}}", "rcode", rcode, "name", dns_rcode_name(rcode),
                      "replies", (json_int_t)summary->replies, "delay_ns", "min",
                      json_nanos(timed ? summary->min : NANOS_UNDEFINED), "mean",
                      json_rounded(timed ? (double)summary->sum / (double)summary->timed : NAN, 3),
                      "max", json_nanos(timed ? summary->max : NANOS_UNDEFINED)));
    }
    return list;
}

uint64_t dns_stats_left_out(const struct dns_stats *stats)
{
    return stats->left_out;
}

uint64_t dns_stats_errors(const struct dns_stats *stats)
{
    uint64_t errors = 0;

    for (unsigned rcode = 1; rcode < DNS_RCODES; rcode++)
        errors += stats->rcodes[rcode].replies;
    return errors;
}

void dns_stats_describe(const struct dns_stats *stats, json_t *stream)
{
    json_t *mismatched = json_at(stream, "dns.mismatched");

    /* The run counted those without noting when they came. */
    if (stats->config.restricted && json_integer_value(mismatched) > 0)
        mismatched = NULL;
    json_object_set_new(stream, "dns",
                        json_pack("{so sI sI sO?}", "rcodes", rcodes_json(stats), "errors",
                                  (json_int_t)dns_stats_errors(stats), "truncated",
                                  (json_int_t)stats->truncated, "mismatched", mismatched));
}

/* RFC 8912 6.4.2 gives a lost query the greatest dT and RCODE that their types have. */
static json_t *row_json(const struct query_row *row)
{
    bool lost = row->fate == QUERY_LOST;

    return json_pack("{so so so si si}", "T", json_instant(row->sent), "dT",
                     decimal64_result(lost ? INT64_MAX : row->delay), "RCODE",
                     json_sprintf("%" PRIu64, lost ? UINT64_MAX : row->rcode), "lost", lost, "ID",
                     row->id);
}

void dns_stats_warn(const struct dns_stats *stats, const char *name, struct warnings *warnings)
{

    for (unsigned rcode = 1; rcode < DNS_RCODES; rcode++)
        if (stats->rcodes[rcode].replies)
            warnings_add(warnings,
                         "stream %s: %" PRIu64 " replies had RCODE %u (%s); they count as "
                         "received, and their delays are summarised apart",
                         name, stats->rcodes[rcode].replies, rcode,
                         dns_rcode_name(rcode) ? dns_rcode_name(rcode) : "unassigned");
    if (stats->truncated)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " replies were truncated, so a resolver would have "
                     "asked again over TCP; the delays leave that out",
                     name, stats->truncated);
}

json_t *dns_stats_rows(const struct dns_stats *stats)
{
    json_t *rows = json_array();

    for (size_t i = 0; i < stats->row_count; i++) {
        if (stats->rows[i].fate != QUERY_UNDECIDED &&
            json_array_append_new(rows, row_json(&stats->rows[i])) < 0) {
            json_decref(rows);
            return NULL;
        }
    }
    return rows;
}

#include "result/registry/dns_stats.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "packet/query/dns.h"
#include "result/json.h"
#include "result/registry/decimal64.h"
#include "result/registry/registry_metrics.h"
#include "result/result.h"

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

static bool lacks_send_stamp(const struct dns_stats *account, uint64_t seq)
{
    return account->sent_untimed[seq % STAMP_MEMORY / 8] & 1U << seq % 8;
}

static nanos_t summarise(struct dns_stats *account, const struct singleton *singleton)
{
    struct rcode_summary *summary = &account->rcodes[account->reply.rcode];
    nanos_t delay = singleton->arrived - singleton->sent -
                    account->config.systematic_error[result_main_direction(account->config.kind)];

    summary->replies++;
    account->truncated += account->reply.truncated;
    if (account->reply.untimed || lacks_send_stamp(account, singleton->seq))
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
    struct dns_stats *account = context;
    uint64_t index = singleton->seq - account->first_seq;
    bool answered = singleton->fate == SINGLETON_RECEIVED || singleton->fate == SINGLETON_UNTIMED;

    if (account->config.on_singleton)
        account->config.on_singleton(account->config.context, singleton);
    if (singleton->fate == SINGLETON_DUPLICATE || singleton->fate == SINGLETON_UNDECIDED)
        return;

    nanos_t delay = answered ? summarise(account, singleton) : NANOS_UNDEFINED;

    if (index >= account->row_limit)
        account->left_out++;
    else
        account->rows[index] = (struct query_row){.sent = singleton->sent,
                                                  .delay = delay,
                                                  .id = account->rows[index].id,
                                                  .rcode = answered ? account->reply.rcode : 0,
                                                  .fate = answered ? QUERY_ANSWERED : QUERY_LOST};
}

struct dns_stats *dns_stats_create(struct meter_config *config, bool registered)
{
    struct dns_stats *account = calloc(1, sizeof(*account));
    size_t row_limit = registered ? REGISTERED_ROWS : FREE_ROWS;

    /* Only the pages that rows are written to take memory. */
    if (!account || !(account->rows = calloc(row_limit, sizeof(*account->rows)))) {
        free(account);
        return NULL;
    }
    account->row_limit = row_limit;
    account->config = *config;
    config->on_singleton = decided;
    config->context = account;
    return account;
}

void dns_stats_destroy(struct dns_stats *account)
{
    if (account)
        free(account->rows);
    free(account);
}

static void start(struct dns_stats *account, uint64_t seq)
{
    if (!account->started)
        account->first_seq = seq;
    account->started = true;
}

void dns_stats_id(struct dns_stats *account, uint64_t seq, uint16_t id)
{
    start(account, seq);
    if (seq - account->first_seq == account->row_count && account->row_count < account->row_limit)
        account->rows[account->row_count++].id = id;
}

/* Queries from before a window take no room. */
static void drop_rows(struct dns_stats *account, size_t count)
{
    size_t dropped = count < account->row_count ? count : account->row_count;

    account->first_seq += count;
    account->row_count -= dropped;
    memmove(account->rows, account->rows + dropped, account->row_count * sizeof(*account->rows));
}

void dns_stats_sent(struct dns_stats *account, const struct sent_event *event)
{
    start(account, event->seq);
    if (account->config.restricted && event->time < account->config.from &&
        event->seq == account->first_seq)
        drop_rows(account, event->count);
    for (uint64_t seq = event->seq; seq < event->seq + event->count; seq++) {
        uint8_t *bits = &account->sent_untimed[seq % STAMP_MEMORY / 8];

        *bits = (uint8_t)((*bits & ~(1U << seq % 8)) | (unsigned)event->untimed << seq % 8);
    }
}

void dns_stats_reply(struct dns_stats *account, struct dns_reply reply)
{
    account->reply = reply;
}

static json_t *rcodes_json(const struct dns_stats *account)
{
    json_t *list = json_array();

    for (unsigned rcode = 0; rcode < DNS_RCODES; rcode++) {
        const struct rcode_summary *summary = &account->rcodes[rcode];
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

void dns_stats_describe(const struct dns_stats *account, json_t *stream)
{
    json_t *mismatched = json_at(stream, "dns.mismatched");
    uint64_t errors = 0;

    for (unsigned rcode = 1; rcode < DNS_RCODES; rcode++)
        errors += account->rcodes[rcode].replies;
    /* The run counted those without noting when they came. */
    if (account->config.restricted && json_integer_value(mismatched) > 0)
        mismatched = NULL;
    json_object_set_new(stream, "dns",
                        json_pack("{so sI sI sO?}", "rcodes", rcodes_json(account), "errors",
                                  (json_int_t)errors, "truncated", (json_int_t)account->truncated,
                                  "mismatched", mismatched));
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

static void warn(const struct dns_stats *account, json_t *result, const char *name)
{
    struct warnings warnings = {0};

    for (unsigned rcode = 1; rcode < DNS_RCODES; rcode++)
        if (account->rcodes[rcode].replies)
            warnings_add(&warnings,
                         "stream %s: %" PRIu64 " replies had RCODE %u (%s); they count as "
                         "received, and their delays are summarised apart",
                         name, account->rcodes[rcode].replies, rcode,
                         dns_rcode_name(rcode) ? dns_rcode_name(rcode) : "unassigned");
    if (account->truncated)
        warnings_add(&warnings,
                     "stream %s: %" PRIu64 " replies were truncated, so a resolver would have "
                     "asked again over TCP; the delays leave that out",
                     name, account->truncated);
    result_add_warnings(result, &warnings);
    warnings_free(&warnings);
}

int dns_stats_add_rows(const struct dns_stats *account, json_t *result, json_t *stream,
                       struct error *err)
{
    json_t *rows = json_array();

    for (size_t i = 0; i < account->row_count; i++) {
        if (account->rows[i].fate != QUERY_UNDECIDED &&
            json_array_append_new(rows, row_json(&account->rows[i])) < 0) {
            json_decref(rows);
            return error_no_memory(err);
        }
    }

    bool registered = registry_metrics_add_raw(result, stream, rows, account->left_out);

    json_object_update_new(json_object_get(stream, "dns"),
                           json_pack("{sO? sI}", "queries", registered ? NULL : rows,
                                     "queries_left_out", (json_int_t)account->left_out));
    json_decref(rows);
    warn(account, result, json_text_at(stream, "name", "?"));
    return 0;
}

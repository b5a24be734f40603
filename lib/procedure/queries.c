#include "procedure/queries.h"

#include <inttypes.h>

#include "engine/exchange.h"
#include "result/decimal64.h"
#include "result/json.h"
#include "result/registry_metrics.h"

/* A Poisson stream may send some more than the number that its settings were checked for. */
#define REGISTERED_ROWS (REGISTRY_MAX_RAW_ROWS + REGISTRY_MAX_RAW_ROWS / 20)
#define FREE_ROWS 10000

int queries_open_log(struct flow *flow, struct meter_config *config, struct error *err)
{
    const struct stream_settings *stream = flow->spec.settings;

    if (stream->protocol != PROTOCOL_DNS)
        return 0;
    flow->tally->dns = dns_log_create(config, stream->metric ? REGISTERED_ROWS : FREE_ROWS);
    return flow->tally->dns ? 0 : error_no_memory(err);
}

static json_t *rcodes_json(const struct dns_log *log)
{
    json_t *list = json_array();

    for (unsigned rcode = 0; rcode < DNS_RCODES; rcode++) {
        const struct rcode_summary *summary = &log->rcodes[rcode];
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

static uint64_t error_replies(const struct dns_log *log)
{
    uint64_t total = 0;

    for (unsigned rcode = 1; rcode < DNS_RCODES; rcode++)
        total += log->rcodes[rcode].replies;
    return total;
}

void queries_describe(const struct flow *flow, json_t *stream)
{
    const struct stream_settings *settings = flow->spec.settings;
    const struct dns_log *log = flow->tally->dns;
    json_t *type_p = json_object_get(stream, "type_p");

    if (settings->metric)
        json_object_set_new(stream, "metric", json_integer(settings->metric));
    if (!protocol_is_query(settings->protocol))
        return;
    json_object_set_new(json_object_get(stream, "tester"), "id_waits",
                        json_integer((json_int_t)flow->sender.id_waits));
    if (settings->protocol == PROTOCOL_ICMP)
        json_object_update_new(type_p, json_pack("{sn sn si}", "src_port", "dst_port", "identifier",
                                                 flow->exchange->echo.identifier));
    else
        json_object_update_new(type_p, json_pack("{sn ss si}", "padding", "qname", settings->qname,
                                                 "qtype", settings->qtype));
    if (log)
        json_object_set_new(stream, "dns",
                            json_pack("{so sI sI sI}", "rcodes", rcodes_json(log), "errors",
                                      (json_int_t)error_replies(log), "truncated",
                                      (json_int_t)log->truncated, "mismatched",
                                      (json_int_t)flow->sender.mismatched));
}

/* RFC 8912 6.4.2 gives a lost query the greatest dT and RCODE that their types have. */
static json_t *row_json(const struct dns_row *row)
{
    bool lost = row->fate == DNS_LOST;

    return json_pack("{so so so si si}", "T", json_instant(row->sent), "dT",
                     decimal64_result(lost ? INT64_MAX : row->delay), "RCODE",
                     json_sprintf("%" PRIu64, lost ? UINT64_MAX : row->rcode), "lost", lost, "ID",
                     row->id);
}

int queries_add_rows(const struct flow *flow, json_t *result, json_t *stream, struct error *err)
{
    const struct dns_log *log = flow->tally->dns;

    if (!log)
        return 0;

    json_t *rows = json_array();
    uint64_t left_out = log->queries - log->row_count;

    for (size_t i = 0; i < log->row_count; i++) {
        if (log->rows[i].fate != DNS_UNDECIDED &&
            json_array_append_new(rows, row_json(&log->rows[i])) < 0) {
            json_decref(rows);
            return error_no_memory(err);
        }
    }

    bool registered = registry_metrics_add_raw(result, stream, rows, left_out);

    json_object_update_new(json_object_get(stream, "dns"),
                           json_pack("{sO? sI}", "queries", registered ? NULL : rows,
                                     "queries_left_out", (json_int_t)left_out));
    json_decref(rows);
    return 0;
}

void queries_caution(const struct flow *flow, struct warnings *warnings)
{
    const struct dns_log *log = flow->tally->dns;
    const char *name = flow->spec.settings->name;

    if (flow->sender.id_waits)
        warnings_add(warnings,
                     "stream %s: ran out of IDs: all %u awaited replies, so packets waited and "
                     "left later than scheduled, or not at all; lower the rate or tmax",
                     name, QUERY_IDS);
    if (!log)
        return;
    for (unsigned rcode = 1; rcode < DNS_RCODES; rcode++)
        if (log->rcodes[rcode].replies)
            warnings_add(warnings,
                         "stream %s: %" PRIu64 " replies had RCODE %u (%s); they count as "
                         "received, and their delays are summarised apart",
                         name, log->rcodes[rcode].replies, rcode,
                         dns_rcode_name(rcode) ? dns_rcode_name(rcode) : "unassigned");
    if (log->truncated)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " replies were truncated, so a resolver would have "
                     "asked again over TCP; the delays leave that out",
                     name, log->truncated);
    if (flow->sender.mismatched)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " messages from the server were no reply to the "
                     "question, and were ignored",
                     name, flow->sender.mismatched);
}

#include "procedure/measure/queries.h"

#include <inttypes.h>

#include "engine/query/query_tx.h"
#include "result/json.h"

int queries_open_log(struct flow *flow, struct meter_config *config, struct error *err)
{
    const struct stream_settings *stream = flow->spec.settings;

    if (stream->protocol != PROTOCOL_DNS)
        return 0;
    flow->flow_stats->dns = dns_log_create(config, stream->metric != 0);
    return flow->flow_stats->dns ? 0 : error_no_memory(err);
}

void queries_describe(const struct flow *flow, struct stream_result *stream)
{
    const struct stream_settings *settings = flow->spec.settings;
    json_t *type_p = json_object_get(stream->description, "type_p");

    if (settings->metric)
        stream->metric = settings->metric;
    if (!protocol_is_query(settings->protocol))
        return;
    stream->sending.id_waits = flow->sender.id_waits;
    if (settings->protocol == PROTOCOL_ICMP)
        json_object_update_new(type_p, json_pack("{sn sn si}", "src_port", "dst_port", "identifier",
                                                 flow->query_tx->echo.identifier));
    else
        json_object_update_new(type_p, json_pack("{sn ss si}", "padding", "qname", settings->qname,
                                                 "qtype", settings->qtype));
    if (settings->protocol == PROTOCOL_DNS)
        json_object_set_new(stream->description, "dns",
                            json_pack("{sI}", "mismatched", (json_int_t)flow->sender.mismatched));
}

struct dns_stats *queries_take_stats(const struct flow *flow)
{
    struct dns_log *log = flow->flow_stats->dns;
    struct dns_stats *stats = log ? log->stats : NULL;

    if (log)
        log->stats = NULL;
    return stats;
}

void queries_warn(const struct flow *flow, struct warnings *warnings)
{
    const char *name = flow->spec.settings->name;

    if (flow->sender.id_waits)
        warnings_add(warnings,
                     "stream %s: ran out of IDs: all %u awaited replies, so packets waited and "
                     "left later than scheduled, or not at all; lower the rate or tmax",
                     name, QUERY_IDS);
    if (flow->sender.mismatched)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " messages from the server were no reply to the "
                     "question, and were ignored",
                     name, flow->sender.mismatched);
}

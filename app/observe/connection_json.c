/* One connection in the result. */
#include <inttypes.h>

#include "observe/observe_run.h"
#include "result/json.h"
#include "result/registry/decimal64.h"
#include "result/registry/registry_metrics.h"

const char *disqualifier_name(unsigned bit)
{
    static const char *const names[] = {
        "dscp", "no_timestamps", "options_cut", "flow_label", "extension_headers", "one_direction",
    };

    return names[__builtin_ctz(bit)];
}

static nanos_t least(const struct delay_summary *delay)
{
    return delay->count ? delay->min : NANOS_UNDEFINED;
}

static nanos_t greatest(const struct delay_summary *delay)
{
    return delay->count ? delay->max : NANOS_UNDEFINED;
}

static json_t *delay_json(const struct delay_summary *delay)
{
    return json_pack("{sI so so so}", "count", (json_int_t)delay->count, "min",
                     json_nanos(least(delay)), "mean", json_nanos(delay_summary_mean(delay)), "max",
                     json_nanos(greatest(delay)));
}

static json_t *endpoint_json(const struct observation *observation, enum tcp_direction sender)
{
    return json_pack("{ss si}", "ip", ip_address_text(&observation->addresses[sender]).text, "port",
                     observation->ports[sender]);
}

static json_t *direction_json(const struct direction_observation *direction)
{
    const struct sequence_counts *counts = &direction->sequence;

    if (direction->packets == 0)
        return json_null();
    return json_pack(
        "{sI sI si so so sI sI sI sI sI sI sI sI}", "packets", (json_int_t)direction->packets,
        "payload_bytes", (json_int_t)counts->payload_bytes, "ttl", direction->ttl, "handshake_ns",
        json_nanos(direction->handshake), "delay_ns", delay_json(&direction->delay), "loss_count",
        (json_int_t)sequence_loss(counts), "out_of_order", (json_int_t)counts->out_of_order,
        "reordered", (json_int_t)counts->reordered, "duplicates", (json_int_t)counts->duplicates,
        "spurious", (json_int_t)counts->spurious, "capture_copies", (json_int_t)direction->copies,
        "unseen_bytes", (json_int_t)counts->unseen_bytes, "strays", (json_int_t)counts->strays);
}

static json_t *value_of(const struct observation *observation, enum registry_output output)
{
    /* RFC 8912 10.3.1 keeps the handshake apart from the other delays. */
    static const struct delay_summary none;
    const struct delay_summary *delay =
        observation->delay_uses_handshake ? &none : &observation->delay;
    uint64_t loss;

    switch (output) {
    case OUTPUT_MEAN:
        return decimal64_result(delay_summary_mean(delay));
    case OUTPUT_MIN:
        return decimal64_result(least(delay));
    case OUTPUT_MAX:
        return decimal64_result(greatest(delay));
    case OUTPUT_HANDSHAKE:
        return decimal64_result(observation->handshake);
    default:
        return observation_loss(observation, &loss) ? json_sprintf("%" PRIu64, loss) : json_null();
    }
}

/* One clock takes every stamp, so it has no offset that matters. */
static json_t *metrics_json(const struct observation *observation)
{
    json_t *metrics = json_array();

    if (observation->disqualifiers)
        return metrics;

    json_t *parameters = json_pack(
        "{ss ss so so si}", "Src", ip_address_text(&observation->addresses[FORWARD]).text, "Dst",
        ip_address_text(&observation->addresses[REVERSE]).text, "T0", json_instant(observation->t0),
        "Tf", json_instant(observation->tf), "TTL", observation->directions[FORWARD].ttl);

    for (const struct registry_entry *entry = registry; entry < registry + REGISTRY_SIZE; entry++)
        if (entry->family->sample == SAMPLE_PASSIVE)
            json_array_append_new(metrics,
                                  registry_metrics_entry(entry, false, 0, json_incref(parameters),
                                                         value_of(observation, entry->output)));
    json_decref(parameters);
    return metrics;
}

static json_t *reasons_json(unsigned disqualifiers)
{
    json_t *reasons = json_array();

    for (unsigned left = disqualifiers; left; left &= left - 1)
        json_array_append_new(reasons, json_string(disqualifier_name(left)));
    return reasons;
}

json_t *connection_json(const struct observation *observation)
{
    static const char *const endings[] = {"open", "fin", "reset", "idle", "reused", "evicted"};
    uint64_t loss;
    bool knows_loss = observation_loss(observation, &loss);

    return json_pack(
        "{so so so so sb ss so so sb sb so sb so so so so}", "client",
        endpoint_json(observation, FORWARD), "server", endpoint_json(observation, REVERSE), "t0",
        json_instant(observation->t0), "tf", json_instant(observation->tf), "mid_stream",
        observation->mid_stream, "ending", endings[observation->ending], "handshake_ns",
        json_nanos(observation->handshake), "delay_ns", delay_json(&observation->delay),
        "delay_uses_handshake", observation->delay_uses_handshake, "delay_may_include_idle",
        observation->delay_may_include_idle, "loss_count",
        knows_loss ? json_integer((json_int_t)loss) : json_null(), "qualified",
        !observation->disqualifiers, "not_qualified_by", reasons_json(observation->disqualifiers),
        "forward", direction_json(&observation->directions[FORWARD]), "reverse",
        direction_json(&observation->directions[REVERSE]), "metrics", metrics_json(observation));
}

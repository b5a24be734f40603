#include "result/registry/registry_metrics.h"

#include <math.h>
#include <string.h>

#include "base/quantity.h"
#include "metrics/summary.h"
#include "result/json.h"
#include "result/registry/decimal64.h"
#include "result/result.h"

#define PERCENT_IN_BILLIONTHS (100 * (unsigned __int128)1000000000)

static const struct registry_family *family_of(const json_t *stream)
{
    json_int_t id = json_integer_value(json_at(stream, "metric"));

    return id >= 1 && id <= REGISTRY_SIZE ? registry[id - 1].family : NULL;
}

static bool is_calibration(const json_t *result)
{
    return strcmp(json_text_at(result, "procedure", ""), "calibrate") == 0;
}

static nanos_t span_of(const char *text)
{
    struct error ignored;
    nanos_t span;

    return text && quantity_parse_time(text, &span, &ignored) == 0 ? span : NANOS_UNDEFINED;
}

/* The stream's entry in the pipeline as it ran. */
static const json_t *settings_of(const json_t *result, const json_t *stream)
{
    const json_t *given;
    size_t index;

    json_array_foreach (json_at(result, "settings.streams"), index, given) {
        if (json_equal(json_at(given, "name"), json_at(stream, "name")))
            return given;
    }
    return NULL;
}

/* By the names that RFC 8912 gives them. */
static json_t *parameters_json(const json_t *result, const json_t *stream,
                               const struct registry_family *family)
{
    const json_t *given = settings_of(result, stream);
    const char *schedule = json_text_at(given, "schedule", "");
    double pps = json_number_value(json_at(stream, "schedule.requested_pps"));
    json_t *gap = decimal64_parameter(pps > 0 ? llround(SECOND / pps) : 0);
    json_t *parameters = json_pack("{sO? sO? sO? sO? so}", "Src", json_at(stream, "type_p.src"),
                                   "Dst", json_at(stream, "type_p.dst"), "T0",
                                   json_at(result, "t0"), "Tf", json_at(result, "tf"), "Tmax",
                                   decimal64_parameter(json_nanos_at(stream, "tmax_ns")));
    json_t *more;

    if (strcmp(schedule, "poisson") == 0)
        more = json_pack("{so so}", "Reciprocal_lambda", gap, "Trunc",
                         decimal64_parameter(span_of(json_text_at(given, "trunc", NULL))));
    else if (strcmp(schedule, "periodic") == 0)
        more = json_pack("{so so}", "incT", gap, "dT",
                         decimal64_parameter(span_of(json_text_at(given, "start_window", NULL))));
    else
        more = json_pack("{so sO?}", "incT", gap, "Count", json_at(result, "settings.count"));
    json_object_update_new(parameters, more);
    if (json_at(stream, "type_p.qname"))
        json_object_update_new(parameters,
                               json_pack("{sO sO?}", "QNAME", json_at(stream, "type_p.qname"),
                                         "QTYPE", json_at(stream, "type_p.qtype")));
    else if (strcmp(registry_fixed_value(family, "protocol"), "twamp") == 0)
        json_object_set_new(parameters, "format",
                            json_sprintf("%s, %s mode", json_text_at(given, "protocol", "twamp"),
                                         json_text_at(given, "auth_mode", "open")));
    return parameters;
}

json_t *registry_metrics_entry(const struct registry_entry *entry, bool calibration,
                               nanos_t time_offset, json_t *parameters, json_t *value)
{
    return json_pack("{si ss ss sb so so so}", "id", entry->id, "name", entry->name, "units",
                     registry_units(entry), "calibration", calibration, "time_offset",
                     decimal64_result(time_offset), "parameters", parameters, "value", value);
}

/* Takes over value. */
static void add_entry(const json_t *result, json_t *stream, const struct registry_entry *entry,
                      json_t *value, uint64_t sent)
{
    json_t *item = registry_metrics_entry(entry, is_calibration(result),
                                          json_nanos_at(result, "clock.time_offset_ns"),
                                          parameters_json(result, stream, entry->family), value);

    json_object_set_new(item, entry->family->sent_name ? entry->family->sent_name : "TotalPkts",
                        sent == COUNT_UNKNOWN ? json_null() : json_integer((json_int_t)sent));
    json_array_append_new(json_object_get(stream, "metrics"), item);
}

/* Packets of unknown fate or direction are mostly lost ones, so a ratio without them is too low. */
static int64_t loss_percent(const struct packet_counts *packets)
{
    if (packets->sent == 0 || packets->sent == COUNT_UNKNOWN || packets->lost == COUNT_UNKNOWN ||
        packets->unattributed > 0 || packets->undecided > 0)
        return NANOS_UNDEFINED;
    return (int64_t)((packets->lost * PERCENT_IN_BILLIONTHS + packets->sent / 2) / packets->sent);
}

/* Every delay statistic leaves the lost packets out (RFC 8912 4.3.1). */
static int64_t value_of(const struct meter *meter, enum direction direction,
                        enum registry_output output)
{
    const struct figures *figures = &meter_summary(meter, direction)->figures;
    const struct delay_figures *delay = &figures->delay;

    if (output == OUTPUT_LOSS_RATIO)
        return loss_percent(&figures->packets);
    if (figures->packets.timed == 0)
        return NANOS_UNDEFINED;
    switch (output) {
    case OUTPUT_P95:
        return meter_quantile(meter, direction, 95, LOSSES_LEFT_OUT);
    case OUTPUT_PDV_P95:
        return meter_quantile(meter, direction, 95, LOSSES_LEFT_OUT) - delay->min;
    case OUTPUT_MEAN:
        return delay->mean.whole + (delay->mean.fraction >= 0.5);
    case OUTPUT_MIN:
        return delay->min;
    case OUTPUT_MAX:
        return delay->max;
    default:
        return llround(delay->stddev);
    }
}

/* NULL if none was. */
static const char *broken_parameter(const json_t *stream, const struct registry_family *family)
{
    if (json_nanos_at(stream, "tmax_ns") != span_of(registry_fixed_value(family, "tmax")))
        return "Tmax is not the registry's";
    if (json_integer_value(json_at(stream, "schedule.not_sent")) > 0)
        return "packets that its schedule called for were not sent";
    if (json_integer_value(json_at(stream, "tester.id_waits")) > 0)
        return "it had to leave its schedule to wait for IDs";
    return NULL;
}

/* Warns if not. */
static bool may_be_named(json_t *result, const json_t *stream, const char *broken)
{
    struct warnings warnings = {0};

    if (!broken)
        return true;
    warnings_add(&warnings, "stream %s carries no registry names, because %s",
                 json_text_at(stream, "name", "?"), broken);
    result_add_warnings(result, &warnings);
    warnings_free(&warnings);
    return false;
}

void registry_metrics_add(json_t *result, json_t *stream, const struct meter *meter,
                          const struct meter_config *config)
{
    const struct registry_family *family = family_of(stream);

    if (!family || family->sample == SAMPLE_PASSIVE || registry_is_raw(family) ||
        !may_be_named(result, stream, broken_parameter(stream, family)))
        return;

    /* A calibration takes whatever its loop gives. */
    enum direction direction = family->sample == SAMPLE_ONE_WAY && config->kind != METER_ROUND_TRIP
                                   ? DIRECTION_ONE_WAY
                                   : result_main_direction(config->kind);

    for (const struct registry_entry *entry = registry; entry < registry + REGISTRY_SIZE; entry++)
        if (entry->family == family)
            add_entry(result, stream, entry,
                      decimal64_result(value_of(meter, direction, entry->output)),
                      meter_summary(meter, direction)->figures.packets.sent);
}

bool registry_metrics_add_raw(json_t *result, json_t *stream, json_t *rows, uint64_t left_out)
{
    const struct registry_family *family = family_of(stream);

    if (!family || !may_be_named(result, stream,
                                 left_out ? "it has more queries than a result can list"
                                          : broken_parameter(stream, family)))
        return false;
    for (const struct registry_entry *entry = registry; entry < registry + REGISTRY_SIZE; entry++)
        if (entry->family == family)
            add_entry(result, stream, entry, json_incref(rows), json_array_size(rows));
    return true;
}

#include "result/registry/registry_metrics.h"

#include <math.h>
#include <string.h>

#include "base/quantity.h"
#include "metrics/summary.h"
#include "result/json.h"
#include "result/range/range.h"
#include "result/range/stamp_error.h"
#include "result/registry/decimal64.h"
#include "result/registry/dns_stats.h"
#include "result/result.h"

#define PERCENT_IN_BILLIONTHS (100 * (unsigned __int128)1000000000)

static const struct registry_family *family_of(const struct stream_result *stream)
{
    return stream->metric >= 1 && stream->metric <= REGISTRY_SIZE
               ? registry[stream->metric - 1].family
               : NULL;
}

static nanos_t span_of(const char *text)
{
    struct error ignored;
    nanos_t span;

    return text && quantity_parse_time(text, &span, &ignored) == 0 ? span : NANOS_UNDEFINED;
}

/* By the names that RFC 8912 gives them. */
static json_t *parameters_json(const json_t *result, const json_t *stream,
                               const struct registry_family *family)
{
    const json_t *given = result_stream_settings(result, stream);
    const json_t *times = json_at(stream, "t0") ? stream : result;
    const char *schedule = json_text_at(given, "schedule", "");
    double pps = json_number_value(json_at(stream, "schedule.requested_pps"));
    json_t *gap = decimal64_parameter(pps > 0 ? llround(SECOND / pps) : 0);
    json_t *parameters = json_pack("{sO? sO? sO? sO? so}", "Src", json_at(stream, "type_p.src"),
                                   "Dst", json_at(stream, "type_p.dst"), "T0", json_at(times, "t0"),
                                   "Tf", json_at(times, "tf"), "Tmax",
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
    return json_pack("{si ss ss sb so so so sn sn}", "id", entry->id, "name", entry->name, "units",
                     registry_units(entry), "calibration", calibration, "time_offset",
                     decimal64_result(time_offset), "parameters", parameters, "value", value, "e",
                     "range");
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

/* NULL if the stream kept them all. */
static const char *broken_parameter(const struct stream_result *stream,
                                    const struct registry_family *family)
{
    if (stream->dns && dns_stats_left_out(stream->dns))
        return "it has more queries than a result can list";
    if (stream->config.tmax != span_of(registry_fixed_value(family, "tmax")))
        return "Tmax is not the registry's";
    if (known_or_zero(stream->sending.not_sent) > 0)
        return "packets that its schedule called for were not sent";
    if (known_or_zero(stream->sending.id_waits) > 0)
        return "it had to leave its schedule to wait for IDs";
    return NULL;
}

void registry_metrics_check(struct stream_result *stream, struct warnings *warnings)
{
    const struct registry_family *family = family_of(stream);

    if (!family || family->sample == SAMPLE_PASSIVE || (registry_is_raw(family) && !stream->dns))
        return;

    const char *broken = broken_parameter(stream, family);
    if (broken)
        warnings_add(warnings, "stream %s carries no registry names, because %s", stream->name,
                     broken);
    stream->registered = !broken;
}

static enum direction direction_of(const struct stream_result *stream,
                                   const struct registry_family *family)
{
    /* A calibration takes whatever its loop gives. */
    return family->sample == SAMPLE_ONE_WAY && stream->config.kind != METER_ROUND_TRIP
               ? DIRECTION_ONE_WAY
               : stream_main_direction(stream);
}

/* An offset between two clocks is in these, and cancels in the others. */
static bool is_delay(enum registry_output output)
{
    return output == OUTPUT_P95 || output == OUTPUT_MEAN || output == OUTPUT_MIN ||
           output == OUTPUT_MAX;
}

/* A delay's type is a positive decimal64 (RFC 8912 7.4.2), and no packet arrives before it left. */
static bool clocks_are_disproved(struct stream_direction of)
{
    struct stamp_error error = stamp_error_of(of);
    double slack = isinf(error.most_low) ? error.e : error.most_low;

    return stream_delay(of.stream, of.direction, "min") + slack < 0 ||
           (of.direction == DIRECTION_ONE_WAY &&
            stream_delay(of.stream, DIRECTION_REVERSE, "min") + slack < 0);
}

static json_t *bound_json(double bound, double scale)
{
    return decimal64_result(fabs(bound * scale) < 0x1p62 ? llround(bound * scale)
                                                         : NANOS_UNDEFINED);
}

/* Null for a statistic that has none. */
static json_t *range_json(struct stream_direction of, enum registry_output output)
{
    static const char *const statistics[OUTPUT_LOSS_RATIO + 1] = {[OUTPUT_P95] = "p95",
                                                                  [OUTPUT_PDV_P95] = "p95",
                                                                  [OUTPUT_MEAN] = "mean",
                                                                  [OUTPUT_MIN] = "min",
                                                                  [OUTPUT_MAX] = "max"};
    struct check check = {output == OUTPUT_PDV_P95 ? "pdv" : "delay", .limit = NAN, .value = NAN};
    double scale = output == OUTPUT_LOSS_RATIO ? SECOND : 1;

    if (output == OUTPUT_LOSS_RATIO) {
        check.unit = UNIT_PERCENT;
        range_of_loss(of, &check);
    } else if (output < OUTPUT_LOSS_RATIO && (check.statistic = statistics[output])) {
        range_of_time(of, &check);
    }
    return isnan(check.value) ? json_null()
                              : json_pack("[oo]", bound_json(check_low(&check), scale),
                                          bound_json(check_high(&check), scale));
}

static json_t *entry_json(struct stream_direction of, const struct registry_entry *entry,
                          json_t *parameters, json_t *rows)
{
    const struct stream_result *stream = of.stream;
    bool offset_unknown = stream->two_clocks && of.direction == DIRECTION_ONE_WAY &&
                          of.result->clock_uncertainty == NANOS_UNDEFINED;
    bool has_e =
        entry->output != OUTPUT_LOSS_RATIO && stream_error(stream, of.direction) != NANOS_UNDEFINED;
    int64_t value = rows || (is_delay(entry->output) && clocks_are_disproved(of))
                        ? NANOS_UNDEFINED
                        : value_of(stream->meter, of.direction, entry->output);

    if (value < 0)
        value = NANOS_UNDEFINED;

    json_t *item =
        registry_metrics_entry(entry, of.result->procedure == PROCEDURE_CALIBRATE,
                               offset_unknown ? NANOS_UNDEFINED : of.result->time_offset,
                               parameters, rows ? json_incref(rows) : decimal64_result(value));
    nanos_t first = meter_first_sent(stream->meter);

    /* RFC 8912 4.3.2: a periodic stream begins at a random time within dT, and that is its T0. */
    if (stream->sending.kind == SCHEDULE_PERIODIC && first != NANOS_UNDEFINED &&
        !stream->config.restricted)
        json_object_set_new(parameters, "T0", json_instant(first));
    json_object_update_new(
        item,
        json_pack("{so so so}", entry->family->sent_name ? entry->family->sent_name : "TotalPkts",
                  json_count(rows ? json_array_size(rows)
                                  : stream_figures(stream, of.direction)->packets.sent),
                  "e", decimal64_result(has_e ? llround(stamp_error_of(of).e) : NANOS_UNDEFINED),
                  "range", range_json(of, entry->output)));
    return item;
}

int registry_metrics_write(const struct trial_result *result, const struct stream_result *stream,
                           const json_t *document, json_t *json)
{
    const struct registry_family *family = stream->registered ? family_of(stream) : NULL;
    json_t *rows = stream->dns ? dns_stats_rows(stream->dns) : NULL;

    for (const struct registry_entry *entry = registry; family && entry < registry + REGISTRY_SIZE;
         entry++)
        if (entry->family == family)
            json_array_append_new(
                json_object_get(json, "metrics"),
                entry_json((struct stream_direction){result, stream, direction_of(stream, family)},
                           entry, parameters_json(document, json, family), rows));
    if (rows)
        json_object_update_new(json_object_get(json, "dns"),
                               json_pack("{sO? so}", "queries", family ? NULL : rows,
                                         "queries_left_out",
                                         json_count(dns_stats_left_out(stream->dns))));
    json_decref(rows);
    return stream->dns && !rows ? -1 : 0;
}

#include "result/trial_json.h"

#include <math.h>
#include <string.h>

#include "metrics/rolled_up.h"
#include "result/confidence.h"
#include "result/figures.h"
#include "result/json.h"
#include "result/range/range.h"
#include "result/registry/dns_stats.h"
#include "result/registry/registry_metrics.h"
#include "result/result.h"
#include "result/singletons/block.h"
#include "result/verdict/availability.h"
#include "settings/table.h"

enum field_type { FIELD_COUNT, FIELD_NANOS, FIELD_RATE, FIELD_TEXT };

/* A member of a struct, and its place in the document. A list of them ends without a path. */
struct field {
    const char *path;
    enum field_type type;
    size_t offset;
};

#define TRIAL(member) offsetof(struct trial_result, member)
#define STREAM(member) offsetof(struct stream_result, member)
#define ERROR(member) offsetof(struct direction_error, member)

static const struct field trial_fields[] = {
    {"clock.time_offset_ns", FIELD_NANOS, TRIAL(time_offset)},
    {"clock.uncertainty_ns", FIELD_NANOS, TRIAL(clock_uncertainty)},
    {"tester.rx_dropped", FIELD_COUNT, TRIAL(faults.rx_dropped)},
    {"tester.tx_dropped", FIELD_COUNT, TRIAL(faults.tx_dropped)},
    {"tester.answers_dropped", FIELD_COUNT, TRIAL(faults.answers_dropped)},
    {"tester.clock_faults", FIELD_COUNT, TRIAL(faults.clock_faults)},
    {"tester.sessions_ended", FIELD_COUNT, TRIAL(faults.sessions_ended)},
    {"tester.longest_stall_ns", FIELD_NANOS, TRIAL(faults.longest_stall)},
    {0},
};

static const struct field stream_fields[] = {
    {"name", FIELD_TEXT, STREAM(name)},
    {"metric", FIELD_COUNT, STREAM(metric)},
    {"type_p.protocol", FIELD_TEXT, STREAM(conditions.protocol)},
    {"path.port", FIELD_TEXT, STREAM(conditions.port)},
    {"path.rx_port", FIELD_TEXT, STREAM(conditions.rx_port)},
    {"path.loopback", FIELD_TEXT, STREAM(conditions.loopback)},
    {"path.link_speed_bps", FIELD_COUNT, STREAM(conditions.link_speed_bps)},
    {"path.peer_clock.error_estimate_ns", FIELD_NANOS, STREAM(peer_error)},
    {"path.fec", FIELD_TEXT, STREAM(conditions.fec)},
    {"timestamps.tx", FIELD_TEXT, STREAM(conditions.tx_stamps)},
    {"timestamps.rx", FIELD_TEXT, STREAM(conditions.rx_stamps)},
    {"timestamps.latch.spread_ns", FIELD_NANOS, STREAM(latch_spread)},
    {"schedule.requested_pps", FIELD_RATE, STREAM(sending.requested_pps)},
    {"schedule.achieved_pps", FIELD_RATE, STREAM(sending.achieved_pps)},
    {"schedule.not_sent", FIELD_COUNT, STREAM(sending.not_sent)},
    {"schedule.sent_late", FIELD_COUNT, STREAM(sending.sent_late)},
    {"schedule.send_error_ns.max", FIELD_NANOS, STREAM(sending.longest_error)},
    {"schedule.stall_tolerance_ns", FIELD_NANOS, STREAM(sending.stall_tolerance)},
    {"tester.sent_untimed", FIELD_COUNT, STREAM(sent_untimed)},
    {"tester.arrived_untimed", FIELD_COUNT, STREAM(arrived_untimed)},
    {"tester.id_waits", FIELD_COUNT, STREAM(sending.id_waits)},
    {"clock.fit_ns", FIELD_NANOS, STREAM(clock.fit)},
    {"clock.rate_ns", FIELD_NANOS, STREAM(clock.rate)},
    {"clock.rx_wait_ns.min", FIELD_NANOS, STREAM(rx_wait.min)},
    {"clock.rx_wait_ns.mean", FIELD_NANOS, STREAM(rx_wait.mean)},
    {"clock.rx_wait_ns.p95", FIELD_NANOS, STREAM(rx_wait.p95)},
    {"clock.rx_wait_ns.p99", FIELD_NANOS, STREAM(rx_wait.p99)},
    {"clock.rx_wait_ns.max", FIELD_NANOS, STREAM(rx_wait.max)},
    {0},
};

static const struct field error_fields[] = {
    {"systematic_error_ns", FIELD_NANOS, ERROR(figures.systematic_error)},
    {"clock_uncertainty_ns", FIELD_NANOS, ERROR(figures.clock_uncertainty)},
    {"e_ns", FIELD_NANOS, ERROR(figures.e)},
    {"lowest_error_ns", FIELD_NANOS, ERROR(figures.lowest)},
    {"highest_error_ns", FIELD_NANOS, ERROR(figures.highest)},
    {"mean_error_ns", FIELD_NANOS, ERROR(figures.mean_error)},
    {"packets", FIELD_COUNT, ERROR(figures.packets)},
    {"budget.reference_delay_ns", FIELD_NANOS, ERROR(reference_delay)},
    {"budget.serialisation_ns", FIELD_NANOS, ERROR(serialisation)},
    {"budget.tx_resolution_ns", FIELD_NANOS, ERROR(budget.tx_resolution)},
    {"budget.rx_resolution_ns", FIELD_NANOS, ERROR(budget.rx_resolution)},
    {"budget.clock_fit_ns", FIELD_NANOS, ERROR(budget.fit)},
    {"budget.clock_rate_ns", FIELD_NANOS, ERROR(budget.rate)},
    {"budget.clock_sync_ns", FIELD_NANOS, ERROR(budget.sync)},
    {0},
};

static uint64_t count_at(const json_t *object, const char *path)
{
    nanos_t count = json_nanos_at(object, path);

    return count < 0 ? COUNT_UNKNOWN : (uint64_t)count;
}

static void read_fields(const struct field *field, void *into, const json_t *object)
{
    for (; field->path; field++) {
        void *member = (char *)into + field->offset;

        if (field->type == FIELD_COUNT)
            *(uint64_t *)member = count_at(object, field->path);
        else if (field->type == FIELD_NANOS)
            *(nanos_t *)member = json_nanos_at(object, field->path);
        else if (field->type == FIELD_RATE)
            *(double *)member = json_number_at(object, field->path);
        else
            *(const char **)member = json_text_at(object, field->path, NULL);
    }
}

static json_t *field_json(const struct field *field, const void *member)
{
    if (field->type == FIELD_COUNT)
        return json_count(*(const uint64_t *)member);
    if (field->type == FIELD_NANOS)
        return json_nanos(*(const nanos_t *)member);
    if (field->type == FIELD_RATE)
        return json_rounded(*(const double *)member, 6);
    return *(const char *const *)member ? json_string(*(const char *const *)member) : json_null();
}

/* Writes what is known into those parts that the object has. A member that is to show as null
 * while it is unknown must be there already. */
static void write_fields(const struct field *field, const void *from, json_t *object)
{
    for (; field->path; field++) {
        const char *key = field->path;
        json_t *parent = object, *value = field_json(field, (const char *)from + field->offset);

        for (const char *dot; (dot = strchr(key, '.')); key = dot + 1)
            parent = json_object_getn(parent, key, (size_t)(dot - key));
        if (!json_is_null(value))
            json_object_set_new(parent, key, value);
    }
}

static json_t *limits_json(const struct sla_limits *limits)
{
    if (!sla_has_limits(limits) && isnan(limits->confidence))
        return json_null();
    return json_pack("{so ss so ss so so ss so}", "max_delay_ns", json_nanos(limits->max_delay),
                     "delay_statistic", limits->delay_statistic, "max_pdv_ns",
                     json_nanos(limits->max_pdv), "pdv_statistic", limits->pdv_statistic,
                     "max_loss_percent", json_rounded(100 * limits->max_loss, 12),
                     "min_availability_percent", json_rounded(100 * limits->min_availability, 12),
                     "direction", sla_direction_names[limits->direction], "confidence_percent",
                     json_rounded(100 * limits->confidence, 9));
}

static struct sla_limits read_limits(const json_t *sla)
{
    struct sla_limits limits = {
        .max_delay = json_nanos_at(sla, "max_delay_ns"),
        .max_pdv = json_nanos_at(sla, "max_pdv_ns"),
        .max_loss = json_number_at(sla, "max_loss_percent") / 100,
        .min_availability = json_number_at(sla, "min_availability_percent") / 100,
        .confidence = json_number_at(sla, "confidence_percent") / 100,
    };

    snprintf(limits.delay_statistic, SLA_STATISTIC_SIZE, "%s",
             json_text_at(sla, "delay_statistic", "mean"));
    snprintf(limits.pdv_statistic, SLA_STATISTIC_SIZE, "%s",
             json_text_at(sla, "pdv_statistic", "p99_9"));
    for (enum sla_direction d = 0; sla_direction_names[d]; d++)
        if (json_text_is(sla, "direction", sla_direction_names[d]))
            limits.direction = d;
    return limits;
}

json_t *tester_limit_to_json(const struct tester_limit *limit)
{
    if (limit->frame_size == 0)
        return json_null();
    return json_pack("{so so so}", "frame_size", json_count(limit->frame_size), "lossless_pps",
                     json_rounded(limit->lossless_pps, 0), "drops_at_pps",
                     json_rounded(limit->drops_at_pps, 0));
}

struct tester_limit tester_limit_from_json(const json_t *entry)
{
    return (struct tester_limit){known_or_zero(count_at(entry, "frame_size")),
                                 json_number_at(entry, "lossless_pps"),
                                 json_number_at(entry, "drops_at_pps")};
}

static json_t *error_json(const struct direction_error *error, enum calibration_origin origin)
{
    const struct calibration_figures *figures = &error->figures;
    json_t *json = json_pack("{sn sn sn sn}", "systematic_error_ns", "random_error_ns",
                             "clock_uncertainty_ns", "e_ns");

    if (!error->known)
        return json;
    json_object_set_new(
        json, "random_error_ns",
        json_pack("[oo]", json_nanos(figures->random_low), json_nanos(figures->random_high)));
    if (origin == CALIBRATION_FOUND)
        json_object_set_new(
            json, "budget",
            json_pack("{so}", "host_ns", json_nanos(figures->e - figures->clock_uncertainty)));
    write_fields(error_fields, error, json);
    return json;
}

static struct direction_error read_error(const json_t *json)
{
    const json_t *low = json_array_get(json_at(json, "random_error_ns"), 0);
    const json_t *high = json_array_get(json_at(json, "random_error_ns"), 1);
    struct direction_error error = {
        .figures.random_low = json_is_integer(low) ? json_integer_value(low) : NANOS_UNDEFINED,
        .figures.random_high = json_is_integer(high) ? json_integer_value(high) : NANOS_UNDEFINED,
    };

    read_fields(error_fields, &error, json);
    error.known = singleton_span_in_range(error.figures.systematic_error) &&
                  singleton_span_in_range(error.figures.clock_uncertainty) &&
                  singleton_span_in_range(error.figures.random_low) &&
                  singleton_span_in_range(error.figures.random_high) &&
                  singleton_span_in_range(error.figures.e) && error.figures.e >= 0;
    return error;
}

/* A calibration that has no extremes of its own has them among the delays that it was taken from.
 */
static void read_extremes(struct calibration_figures *figures, const json_t *delays)
{
    nanos_t median = json_nanos_at(delays, "median");

    if (figures->highest != NANOS_UNDEFINED)
        return;
    figures->lowest = span_between(median, json_nanos_at(delays, "min"));
    figures->highest = span_between(median, json_nanos_at(delays, "max"));
    figures->mean_error = span_between(median, json_nanos_at(delays, "mean"));
}

static json_t *calibration_json(const struct stream_result *stream)
{
    const struct stream_calibration *calibration = &stream->calibration;
    const struct direction_error *main = &calibration->directions[stream_main_direction(stream)];

    if (calibration->origin == CALIBRATION_FOUND && !main->known)
        return json_null();

    json_t *json = error_json(main, calibration->origin), *directions = json_object();
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        json_object_set_new(directions, result_direction_key(d),
                            calibration->directions[d].known
                                ? error_json(&calibration->directions[d], calibration->origin)
                                : json_null());
    json_object_set_new(json, "directions", directions);
    if (calibration->origin == CALIBRATION_APPLIED)
        json_object_update_new(
            json, json_pack("{so sb so so sb}", "taken", json_instant(calibration->taken),
                            "conditions_match", !calibration->conditions_differ, "differences",
                            json_texts(&calibration->differences), "tester_limit",
                            tester_limit_to_json(&calibration->limit), "tester_limit_exceeded",
                            calibration->limit_exceeded));
    return json;
}

/* loss_percent_at_most is the top of the range, and the path's own loss leaves out the tester's
 * drops. */
static void add_ranges(struct stream_direction of, json_t *figures, json_t *stream)
{
    json_t *ranges = ranges_to_json(of);
    struct loss_evidence loss = loss_evidence_of(of);

    if (json_at(figures, "loss_percent_at_most"))
        json_object_set(figures, "loss_percent_at_most",
                        json_array_get(json_at(ranges, "loss_percent"), 1));
    if (loss.tester > 0) {
        double least = confidence_of_loss(of.stream, of.direction, loss.lost - loss.tester,
                                          loss.sent + loss.undecided + loss.unattributed)
                           .low;

        json_array_set_new(json_at(figures, "confidence_intervals.loss_percent"), 0,
                           json_rounded(least, 12));
    }
    if (!json_at(stream, "ranges"))
        json_object_set_new(stream, "ranges",
                            json_pack("{sn sn sn}", "one_way", "reverse", "round_trip"));
    json_object_set_new(json_at(stream, "ranges"), result_direction_key(of.direction), ranges);
}

static int add_figures(const struct trial_result *result, const struct stream_result *stream,
                       enum result_detail detail, json_t *json)
{
    bool reflected = stream->config.kind == METER_REFLECTED;

    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        json_t *figures = figures_direction(stream, d, detail == RESULT_WHOLE);

        if (stream_figures(stream, d))
            add_ranges((struct stream_direction){result, stream, d}, figures, json);
        if (stream->judged[d])
            json_object_set_new(figures, "availability",
                                availability_to_json(stream->availability[d]));
        if (json_object_set_new(json, result_direction_key(d), figures) < 0)
            return -1;
    }
    if (detail == RESULT_WHOLE && meter_roll_up_factor(stream->meter) > 1)
        json_object_update_new(
            json,
            json_pack("{so so}", "interval_ns",
                      json_nanos(stream->config.interval * meter_roll_up_factor(stream->meter)),
                      "rolled_up_from_ns", json_nanos(stream->config.interval)));
    if (stream->dns)
        dns_stats_describe(stream->dns, json);
    if (stream->counts_bytes)
        json_object_set_new(json, "information_rate",
                            json_pack("{so so}", "offered_bps",
                                      json_rounded(stream->offered_bps, 0), "received_bps",
                                      json_rounded(stream->received_bps, 0)));
    return json_object_update_new(
        json, json_pack("{so s[] so}", "reflector",
                        reflected ? figures_reflector(stream->meter) : json_null(), "metrics",
                        "verdict", verdict_to_json(&stream->verdict)));
}

static json_t *stream_json(const struct trial_result *result, const struct stream_result *stream,
                           enum result_detail detail, const json_t *document)
{
    const struct meter_config *config = &stream->config;
    json_t *json = result_blank_stream();

    json_object_update_new(json, json_deep_copy(stream->description));
    if (!result->stored)
        write_fields(stream_fields, stream, json);
    json_object_update_new(
        json, json_pack("{so so so}", "tmax_ns", json_nanos(config->tmax), "interval_ns",
                        config->interval ? json_integer(config->interval) : json_null(), "sla",
                        limits_json(&stream->sla)));
    if (stream->has_own_times)
        json_object_update_new(json, json_pack("{so so}", "t0", json_instant(stream->t0), "tf",
                                               json_instant(stream->tf)));
    if (stream->calibration.origin != CALIBRATION_STORED)
        json_object_set_new(json, "calibration", calibration_json(stream));
    if (stream->meter &&
        (add_figures(result, stream, detail, json) < 0 ||
         (detail == RESULT_WHOLE && registry_metrics_write(result, stream, document, json) < 0))) {
        json_decref(json);
        return NULL;
    }
    return json;
}

json_t *trial_to_json(const struct trial_result *result, enum result_detail detail,
                      struct error *err)
{
    json_t *json =
        result_create(result->description, result->complete, result->t0, result->tf, err);

    if (!json)
        return NULL;
    if (!result->stored) {
        write_fields(trial_fields, result, json);
        json_object_set_new(json_at(json, "clock"), "synchronized",
                            json_boolean(result->clock_uncertainty != NANOS_UNDEFINED));
        json_object_update_new(json,
                               json_pack("{ss sb}", "procedure", procedure_names[result->procedure],
                                         "simulated", result->simulated));
    }
    if (result->failure)
        json_object_set_new(json, "failure", json_string(result->failure));

    int status = json_object_update_new(json, json_pack("{s[] so so}", "streams", "warnings",
                                                        json_texts(&result->warnings), "verdict",
                                                        verdict_to_json(&result->verdict)));
    for (unsigned i = 0; status == 0 && i < result->stream_count; i++)
        status = json_array_append_new(json_at(json, "streams"),
                                       stream_json(result, result->streams[i], detail, json));
    if (status == 0)
        return json;
    json_decref(json);
    error_no_memory(err);
    return NULL;
}

void trial_read_fields(struct trial_result *result, const json_t *document)
{
    read_fields(trial_fields, result, document);
    if (json_text_is(document, "procedure", "calibrate"))
        result->procedure = PROCEDURE_CALIBRATE;
    result->complete = json_is_true(json_at(document, "complete"));
    result->simulated = json_is_true(json_at(document, "simulated"));
    result->t0 = json_instant_at(document, "t0");
    result->tf = json_instant_at(document, "tf");
    if (!json_is_true(json_at(document, "clock.synchronized")))
        result->clock_uncertainty = NANOS_UNDEFINED;
}

static void read_sizes(struct conditions *conditions, const json_t *sizes)
{
    size_t count = json_is_array(sizes) ? json_array_size(sizes) : json_is_integer(sizes);

    for (size_t i = 0; i < count && i < SETTINGS_MAX_SIZES; i++)
        conditions->frame_sizes[conditions->size_count++] =
            (uint16_t)json_integer_value(json_is_array(sizes) ? json_array_get(sizes, i) : sizes);
}

void stream_read_fields(struct stream_result *stream, const json_t *entry)
{
    struct stream_calibration *calibration = &stream->calibration;

    read_fields(stream_fields, stream, entry);
    read_sizes(&stream->conditions, json_at(entry, "type_p.frame_size"));
    stream->name = stream->name ? stream->name : "?";
    stream->corrupt = COUNT_UNKNOWN;
    stream->sla = read_limits(json_at(entry, "sla"));
    stream->sending.kind = json_text_is(entry, "schedule.kind", "poisson") ? SCHEDULE_POISSON
                           : json_text_is(entry, "schedule.kind", "periodic")
                               ? SCHEDULE_PERIODIC
                               : SCHEDULE_SEND_ON_RECEIVE;
    if (json_is_null(json_object_get(json_at(entry, "schedule"), "requested_pps")))
        stream->sending.requested_pps = INFINITY;
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        calibration->directions[d] =
            read_error(json_at(json_at(entry, "calibration.directions"), result_direction_key(d)));
        read_extremes(&calibration->directions[d].figures,
                      json_at(json_at(entry, result_direction_key(d)), "delay_ns"));
    }
    stream->config.kind = json_at(entry, "reverse")      ? METER_REFLECTED
                          : json_at(entry, "round_trip") ? METER_ROUND_TRIP
                                                         : METER_ONE_WAY;
    calibration->conditions_differ = json_is_false(json_at(entry, "calibration.conditions_match"));
    calibration->limit_exceeded = json_is_true(json_at(entry, "calibration.tester_limit_exceeded"));
}

struct trial_result *trial_from_json(json_t *document, json_t *streams, struct error *err)
{
    struct trial_result *result = trial_result_create(json_incref(document));
    double total_pps = 0;
    json_t *entry;
    size_t index;

    if (!result) {
        error_no_memory(err);
        return NULL;
    }
    result->stored = true;
    trial_read_fields(result, document);
    json_array_foreach (json_at(document, "warnings"), index, entry)
        if (json_is_string(entry))
            warnings_add(&result->warnings, "%s", json_string_value(entry));
    json_array_foreach (streams, index, entry) {
        struct stream_result *stream = stream_result_create(json_incref(entry));

        if (trial_result_add(result, stream, err) < 0) {
            trial_result_free(result);
            return NULL;
        }
        const json_t *given = result_stream_settings(document, entry);

        stream_read_fields(stream, entry);
        stream->conditions.recorded = json_at(document, "settings") != NULL;
        stream->conditions.simulated = result->simulated;
        stream->conditions.two_ports = *json_text_at(document, "settings.rx_port", "");
        stream->conditions.burst = count_at(given, "burst");
        stream->conditions.auth_mode = json_text_at(given, "auth_mode", NULL);
        total_pps += stream->sending.requested_pps;
    }
    for (unsigned i = 0; i < result->stream_count; i++)
        result->streams[i]->conditions.total_pps = total_pps;
    return result;
}

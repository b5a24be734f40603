#include "procedure/calibrate/calibrate.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "metrics/calibration.h"
#include "procedure/measure/uncertainty.h"
#include "result/json.h"
#include "result/result.h"

static int compare_sizes(const void *a, const void *b)
{
    return *(const uint16_t *)a - *(const uint16_t *)b;
}

/* The median delay belongs to the median frame. A reply has room for the reflector's fields. */
static unsigned median_frame(const struct flow_spec *spec, bool reply)
{
    const struct stream_settings *stream = spec->settings;
    unsigned headers = ETHER_SIZE + TAG_SIZE * (stream->vlan_count + stream->label_count) +
                       (stream->ip_version == 4 ? IPV4_SIZE : IPV6_SIZE) + UDP_SIZE + FCS_SIZE;
    uint16_t sizes[SETTINGS_MAX_SIZES];

    memcpy(sizes, stream->frame_sizes, sizeof(sizes));
    qsort(sizes, stream->size_count, sizeof(*sizes), compare_sizes);
    return RTE_MAX((unsigned)sizes[(stream->size_count - 1) / 2],
                   reply ? headers + packet_format_reply_size(&spec->format) : 0);
}

/* From first bit out to last bit in, a frame's own length is part of its true delay. */
static nanos_t serialisation(const struct tester *tester, const struct flow *flow,
                             enum direction direction)
{
    const struct port_info *port = tester_port(tester, flow->spec.tx_port);
    unsigned bytes = 0;

    if (!port->has_wire || port->speed_bps == 0)
        return 0;
    if (direction != DIRECTION_REVERSE)
        bytes += median_frame(&flow->spec, false);
    if (direction != DIRECTION_ONE_WAY)
        bytes += median_frame(&flow->spec, flow->spec.peer == PEER_REFLECTOR);
    return llround(8.0 * bytes * SECOND / (double)port->speed_bps);
}

static json_t *budget_json(const struct clock_budget *budget, nanos_t cable, nanos_t on_the_wire,
                           const struct calibration_figures *figures)
{
    return json_pack(
        "{so so so so so so so so}", "reference_delay_ns", json_nanos(cable), "serialisation_ns",
        json_nanos(on_the_wire), "host_ns", json_nanos(figures->e - figures->clock_uncertainty),
        "tx_resolution_ns", json_nanos(budget->tx_resolution), "rx_resolution_ns",
        json_nanos(budget->rx_resolution), "clock_fit_ns", json_nanos(budget->fit), "clock_rate_ns",
        json_nanos(budget->rate), "clock_sync_ns", json_nanos(budget->sync));
}

/* Null, with a warning, where it reaches no conclusion. */
static json_t *direction_json(const struct measurement *measurement, const struct flow *flow,
                              enum direction direction, struct warnings *warnings)
{
    struct clock_budget budget = uncertainty_budget(measurement, flow, direction);
    nanos_t cable = RTE_MAX(measurement->settings->reference_delay, (nanos_t)0) *
                    (direction == DIRECTION_ROUND_TRIP ? 2 : 1);
    nanos_t on_the_wire = serialisation(measurement->tester, flow, direction);
    struct calibration_figures figures;
    struct error why;

    if (calibration_compute(flow->flow_stats->meter, direction, cable + on_the_wire,
                            uncertainty_total(&budget), &figures, &why)) {
        warnings_add(warnings, "stream %s: no calibration of %s: %s", flow->spec.settings->name,
                     result_direction_key(direction), why.message);
        return json_null();
    }
    return json_pack("{so s[oo] so so sI so}", "systematic_error_ns",
                     json_nanos(figures.systematic_error), "random_error_ns",
                     json_nanos(figures.random_low), json_nanos(figures.random_high),
                     "clock_uncertainty_ns", json_nanos(figures.clock_uncertainty), "e_ns",
                     json_nanos(figures.e), "packets", (json_int_t)figures.packets, "budget",
                     budget_json(&budget, cable, on_the_wire, &figures));
}

static void caution(const struct measurement *measurement, const struct flow *flow,
                    struct warnings *warnings)
{
    const struct settings *settings = measurement->settings;
    const struct stream_settings *stream = flow->spec.settings;
    const struct port_info *port = tester_port(measurement->tester, flow->spec.tx_port);
    uint64_t lost = meter_progress(flow->flow_stats->meter).lost;

    if (settings->loopback)
        warnings_add(warnings, "this calibration covers only %s", port->loopback);
    else if (port->has_wire && settings->reference_delay == NANOS_UNDEFINED)
        warnings_add(warnings, "without reference_delay, the link's own delay counts as the "
                               "tester's systematic error; a cable has about 5ns a metre");
    if (port->has_wire && stream->size_count > 1)
        warnings_add(warnings,
                     "stream %s: in a mix of sizes, the differences in serialisation time count as "
                     "random error, so e is too large; calibrate with one size for a tighter one",
                     stream->name);
    if (lost)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " packets were lost over a link that should lose none, "
                     "so a measurement under these conditions may show losses that are not the "
                     "path's",
                     stream->name, lost);
}

static json_t *stream_json(const struct measurement *measurement, const struct flow *flow,
                           struct warnings *warnings)
{
    enum meter_kind kind = measurement->configs[flow->index].kind;
    json_t *directions = json_object();

    caution(measurement, flow, warnings);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        json_object_set_new(directions, result_direction_key(d),
                            result_has_direction(kind, d)
                                ? direction_json(measurement, flow, d, warnings)
                                : json_null());

    json_t *main = json_at(directions, result_direction_key(result_main_direction(kind)));
    if (!main) {
        json_decref(directions);
        return json_null();
    }

    json_t *calibration = json_deep_copy(main);
    json_object_set_new(calibration, "directions", directions);
    return calibration;
}

json_t *calibrate(struct tester *tester, const struct settings *settings,
                  struct progress_hooks *hooks, struct error *err)
{
    struct measurement *measurement = measurement_run(tester, settings, hooks, err);
    json_t *result = measurement ? measurement_result(measurement, err) : NULL;
    struct warnings warnings = {0};

    for (unsigned i = 0; result && i < measurement->trial.flow_count; i++)
        json_object_set_new(json_array_get(json_at(result, "streams"), i), "calibration",
                            stream_json(measurement, measurement->trial.flows[i], &warnings));
    if (result)
        result_add_warnings(result, &warnings);
    warnings_free(&warnings);
    measurement_free(measurement);
    return result;
}

bool calibrate_concluded(const json_t *result)
{
    const json_t *stream;
    size_t index;

    json_array_foreach (json_at(result, "streams"), index, stream) {
        if (!json_at(stream, "calibration"))
            return false;
    }
    return true;
}

#include "procedure/calibrate/calibrate.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "metrics/calibration.h"
#include "procedure/measure/uncertainty.h"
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

/* Warns where it reaches no conclusion. */
static void find_error(const struct measurement *measurement, const struct flow *flow,
                       struct stream_result *stream, enum direction direction,
                       struct warnings *warnings)
{
    struct direction_error *error = &stream->calibration.directions[direction];
    struct error why;

    error->reference_delay = RTE_MAX(measurement->settings->reference_delay, (nanos_t)0) *
                             (direction == DIRECTION_ROUND_TRIP ? 2 : 1);
    error->serialisation = serialisation(measurement->tester, flow, direction);
    error->known =
        calibration_compute(stream->meter, direction, error->reference_delay + error->serialisation,
                            uncertainty_total(&error->budget), &error->figures, &why) == 0;
    if (!error->known)
        warnings_add(warnings, "stream %s: no calibration of %s: %s", stream->name,
                     result_direction_key(direction), why.message);
}

static void warn(const struct measurement *measurement, const struct flow *flow, uint64_t lost,
                 struct warnings *warnings)
{
    const struct settings *settings = measurement->settings;
    const struct stream_settings *stream = flow->spec.settings;
    const struct port_info *port = tester_port(measurement->tester, flow->spec.tx_port);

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

void calibrate_result(const struct measurement *measurement, struct trial_result *result)
{
    for (unsigned i = 0; i < result->stream_count; i++) {
        const struct flow *flow = measurement->trial.flows[i];
        struct stream_result *stream = result->streams[i];

        stream->calibration.origin = CALIBRATION_FOUND;
        warn(measurement, flow, stream_main_figures(stream)->packets.lost, &result->warnings);
        for (enum direction d = 0; d < DIRECTION_COUNT; d++)
            if (stream_figures(stream, d))
                find_error(measurement, flow, stream, d, &result->warnings);
    }
}

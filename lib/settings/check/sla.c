/* The rules and defaults of SLA limits, Y.1564 and RFC 2544. */
#include <math.h>
#include <string.h>

#include "settings/check/check.h"

#define PERFORMANCE_DURATION (900 * SECOND)
#define Y1564_FRAME_SIZE 512
#define DEFAULT_MAX_BURST (2 * SECOND)
#define LEAST_REST (100 * MILLISECOND)

bool settings_is_series(const struct settings *settings)
{
    return settings->procedure == PROCEDURE_Y1564 || settings->procedure == PROCEDURE_RFC2544;
}

static void default_sizes(const struct settings *settings, struct stream_settings *stream)
{
    static const uint16_t rfc2544[] = {64, 128, 256, 512, 1024, 1280, 1518};

    if (settings->procedure == PROCEDURE_Y1564) {
        stream->frame_sizes[0] = Y1564_FRAME_SIZE;
        return;
    }
    memcpy(stream->frame_sizes, rfc2544, sizeof(rfc2544));
    stream->size_count = sizeof(rfc2544) / sizeof(rfc2544[0]);
}

void check_series_defaults(const struct settings *settings, struct stream_settings *stream)
{
    if (!settings_is_series(settings))
        return;
    if (!settings_stream_given(stream, "schedule"))
        stream->schedule = SCHEDULE_PERIODIC;
    if (!settings_stream_given(stream, "frame_size") &&
        !settings_stream_given(stream, "payload_size"))
        default_sizes(settings, stream);
    if (settings->procedure == PROCEDURE_Y1564) {
        if (isnan(stream->sla.max_loss))
            stream->sla.max_loss = 0;
        return;
    }
    if (!settings_stream_given(stream, "rate") || stream->rate.unit == RATE_MAX)
        stream->rate = (struct rate){RATE_PERCENT, 100};
    if (!settings_stream_given(stream, "tmax"))
        stream->tmax = RFC2544_STRAGGLER_TIME;
}

int check_availability(const struct sla_limits *limits, nanos_t interval, struct error *err)
{
    if (!isnan(limits->min_availability) && SECOND % interval != 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "min_availability is judged second by second, which interval %s hides; "
                         "use 1s, or a part of it such as 100ms",
                         nanos_text(interval).text);
    return 0;
}

static int check_direction(const struct settings *settings, enum sla_direction direction,
                           struct error *err)
{
    enum sla_direction only = settings->peer == PEER_SELF ? SLA_ONE_WAY : SLA_ROUND_TRIP;

    if (settings->peer == PEER_REFLECTOR || direction == SLA_AUTO || direction == only)
        return 0;
    return error_set(err, STATUS_BAD_INPUT,
                     "sla_direction %s needs peer reflector; this peer gives only %s",
                     sla_direction_names[direction], sla_direction_names[only]);
}

static int check_service(const struct stream_settings *stream, struct error *err)
{
    const struct service_settings *service = &stream->service;
    bool by_dscp = service->yellow_dscp != SLA_UNMARKED;
    bool by_pcp = service->yellow_pcp != SLA_UNMARKED;

    if (isnan(service->cir.value))
        return refuse(err, "cir is missing: give the committed rate, as in --cir 100Mbps");
    if (by_pcp && !stream->vlan_count)
        return refuse(err, "yellow_pcp needs a VLAN tag; give vlan");
    if ((by_dscp || by_pcp) && (!by_dscp || service->yellow_dscp == stream->dscp) &&
        (!by_pcp || service->yellow_pcp == stream->pcp))
        return refuse(err, "yellow frames would be marked like green ones; make yellow_dscp "
                           "differ from dscp, or yellow_pcp from pcp");
    return 0;
}

static int check_benchmark(const struct settings *settings, const struct stream_settings *stream,
                           struct error *err)
{
    const struct stream_settings *first = settings->streams;

    for (unsigned i = 0; i < stream->size_count; i++)
        for (unsigned j = 0; j < i; j++)
            if (stream->frame_sizes[i] == stream->frame_sizes[j])
                return error_set(err, STATUS_BAD_INPUT,
                                 "rfc2544 tests each frame size on its own, and %u is listed "
                                 "twice; for a mix, use y1564 or run",
                                 stream->frame_sizes[i]);
    if (stream->size_count != first->size_count ||
        memcmp(stream->frame_sizes, first->frame_sizes, 2 * stream->size_count) != 0 ||
        stream->rate.unit != first->rate.unit || stream->rate.value != first->rate.value ||
        stream->service.trial_duration != first->service.trial_duration ||
        stream->reverse != first->reverse)
        return refuse(err,
                      "the streams of rfc2544 share one load; give frame_size, rate, reverse and "
                      "trial_duration once, outside \"streams\"");
    return 0;
}

static int check_traffic(const struct settings *settings, const struct stream_settings *stream,
                         struct error *err)
{
    bool routed = stream->gateway.version || mac_address_is_set(&stream->dst_mac);
    bool routed_back = stream->rx_gateway.version || mac_address_is_set(&stream->rx_dst_mac);

    if (routed_back && !settings->series.bidirectional)
        return refuse(err, "rx_gateway and rx_dst_mac are for the way back; add --bidirectional");
    if (routed && !routed_back && settings->series.bidirectional)
        return refuse(err, "bidirectional needs the next hop from rx_port too; give --rx-gateway "
                           "or --rx-dst-mac");
    if (stream->rx_gateway.version && stream->rx_gateway.version != stream->ip_version)
        return refuse(err, "rx_gateway must be of the IP version of src and dst");
    return 0;
}

int check_stream_sla(struct settings *settings, const struct stream_settings *stream,
                     struct error *err)
{
    if (stream->reverse && !*settings->rx_port)
        return refuse(err, "reverse sends from rx_port to port; name a second port with --rx-port");
    if (stream->reverse && settings->series.bidirectional)
        return refuse(err, "bidirectional already runs each stream both ways; leave out reverse");
    if (check_direction(settings, stream->sla.direction, err) < 0 ||
        check_availability(&stream->sla, settings->interval, err) < 0 ||
        sla_want_statistics(&stream->sla, &settings->wanted, err) < 0)
        return -1;
    if (settings_is_series(settings) && check_traffic(settings, stream, err) < 0)
        return -1;
    if (settings->procedure == PROCEDURE_Y1564)
        return check_service(stream, err);
    return settings->procedure == PROCEDURE_RFC2544 ? check_benchmark(settings, stream, err) : 0;
}

static int check_tests(const struct settings *settings, struct error *err)
{
    const struct series_settings *series = &settings->series;
    bool benchmark = settings->procedure == PROCEDURE_RFC2544;

    for (unsigned i = 0; i < series->test_count; i++)
        if ((series->tests[i] >= TEST_THROUGHPUT) != benchmark)
            return error_set(err, STATUS_BAD_INPUT, "tests: %s is not a test of %s",
                             service_test_names[series->tests[i]],
                             benchmark ? "rfc2544, which has throughput, latency, frame_loss and "
                                         "back_to_back"
                                       : "y1564, which has cir, eir, policing and performance");
    return 0;
}

/* Shorter trials scale the RFC's other lengths down. */
static void default_lengths(struct series_settings *series, nanos_t trial)
{
    double share = fmin(1, (double)trial / RFC2544_FULL_TRIAL);

    if (series->rest == NANOS_UNDEFINED)
        series->rest =
            llround(fmax(LEAST_REST, share * RFC2544_FULL_REST) / MILLISECOND) * MILLISECOND;
    if (series->latency_duration == NANOS_UNDEFINED)
        series->latency_duration = 2 * trial;
    if (series->repetitions == 0)
        series->repetitions = (unsigned)ceil(share * RFC2544_FULL_REPETITIONS);
    if (series->max_burst == NANOS_UNDEFINED)
        series->max_burst = trial < DEFAULT_MAX_BURST ? trial : DEFAULT_MAX_BURST;
}

int check_series(struct settings *settings, struct error *err)
{
    const struct service_settings *first = &settings->streams[0].service;

    if (!settings_is_series(settings))
        return 0;
    if (settings->series.bidirectional && !*settings->rx_port)
        return refuse(err, "bidirectional needs two ports; name the second with --rx-port, or "
                           "load both directions from one port with --peer loopback");
    if (settings->series.bidirectional && settings->stream_count > SETTINGS_MAX_STREAMS / 2)
        return error_set(err, STATUS_BAD_INPUT, "bidirectional takes at most %d streams",
                         SETTINGS_MAX_STREAMS / 2);
    if (settings->procedure == PROCEDURE_Y1564 && !settings_given(settings, "duration"))
        settings->duration = PERFORMANCE_DURATION;
    default_lengths(&settings->series, settings->procedure == PROCEDURE_Y1564
                                           ? first->step_duration
                                           : first->trial_duration);
    return check_tests(settings, err);
}

#include "control/api/policy.h"

#include <math.h>

#include "settings/destination.h"
#include "settings/types.h"

/* Preamble, start delimiter and gap. */
#define WIRE_OVERHEAD 20

/* So that streams which add up to the cap exactly are not refused for a rounding error. */
#define RATE_TOLERANCE (1 + 1e-9)

/* The rate assumed for "max", to estimate how long a count of packets takes. */
#define SLOWEST_MAXIMUM_PPS 1e5

static double mean_frame_size(const struct stream_settings *stream)
{
    double sum = 0;

    for (unsigned i = 0; i < stream->size_count; i++)
        sum += stream->frame_sizes[i];
    return sum / stream->size_count;
}

/* What one packet a second comes to in this unit; NAN if that needs a speed which is unknown. */
static double per_packet(enum rate_unit unit, double frame_size, uint64_t speed_bps)
{
    if (unit == RATE_PPS)
        return 1;
    if (unit == RATE_BPS)
        return 8 * frame_size;
    return speed_bps ? 100 * 8 * (frame_size + WIRE_OVERHEAD) / (double)speed_bps : NAN;
}

static double rate_in(enum rate_unit unit, const struct stream_settings *stream, uint64_t speed_bps)
{
    double size = mean_frame_size(stream);

    if (stream->rate.unit == RATE_MAX)
        return INFINITY;
    if (stream->rate.unit == unit)
        return stream->rate.value;
    return stream->rate.value / per_packet(stream->rate.unit, size, speed_bps) *
           per_packet(unit, size, speed_bps);
}

/* Truncating Poisson gaps at trunc multiplies the rate by 1 / (1 - exp(-rate * trunc)). If the rate
 * in packets is unknown, rate * trunc is taken as 1. */
static double truncation_gain(const struct stream_settings *stream, uint64_t speed_bps)
{
    if (stream->trunc == NANOS_UNDEFINED)
        return 1;

    double mean_gaps = rate_in(RATE_PPS, stream, speed_bps) * (double)stream->trunc / SECOND;
    return 1 / -expm1(isnan(mean_gaps) ? -1 : -mean_gaps);
}

static double total_rate(enum rate_unit unit, const struct settings *settings, uint64_t speed_bps)
{
    double total = 0;

    for (unsigned i = 0; i < settings->stream_count; i++)
        total += rate_in(unit, &settings->streams[i], speed_bps) *
                 truncation_gain(&settings->streams[i], speed_bps);
    return total;
}

double policy_headroom(const struct serve_settings *limits, const struct settings *settings,
                       uint64_t speed_bps)
{
    struct rate cap = limits->max_rate;

    return cap.unit == RATE_MAX ? INFINITY : cap.value / total_rate(cap.unit, settings, speed_bps);
}

static int check_rate(struct rate cap, const struct settings *settings, uint64_t speed_bps,
                      struct error *err)
{
    if (cap.unit == RATE_MAX)
        return 0;

    double total = total_rate(cap.unit, settings, speed_bps);
    if (total <= cap.value * RATE_TOLERANCE)
        return 0;
    if (isnan(total))
        return error_set(err, STATUS_BAD_INPUT,
                         "rate: the port's speed is unknown, so this cannot be compared with the "
                         "operator's cap of %s; give it in that unit",
                         rate_text(cap).text);
    return error_set(
        err, STATUS_BAD_INPUT, "rate: the streams add up to %s, and the operator's cap is %s",
        isinf(total) ? "max" : rate_text((struct rate){cap.unit, ceil(total * 100) / 100}).text,
        rate_text(cap).text);
}

static double seconds_of(const struct settings *settings, const struct stream_settings *stream,
                         uint64_t speed_bps)
{
    nanos_t start = settings->start == NANOS_UNDEFINED ? time(NULL) * SECOND : settings->start;

    if (settings->count) {
        double pps = rate_in(RATE_PPS, stream, speed_bps);

        return (double)settings->count / (isfinite(pps) ? pps : SLOWEST_MAXIMUM_PPS);
    }
    return (double)(settings->end == NANOS_UNDEFINED ? settings->duration : settings->end - start) /
           SECOND;
}

static int check_intervals(const struct settings *settings, uint64_t speed_bps, struct error *err)
{
    double seconds = 0;

    for (unsigned i = 0; i < settings->stream_count; i++)
        seconds += seconds_of(settings, &settings->streams[i], speed_bps);
    if (settings->peer == PEER_REFLECTOR)
        seconds *= DIRECTION_COUNT;
    if (seconds * SECOND <=
        (double)settings->interval * POLICY_MAX_INTERVALS * fmax(settings->wanted.roll_up, 1))
        return 0;
    return error_set(
        err, STATUS_BAD_INPUT,
        "interval: the streams would have more than %d intervals together; make it %s "
        "or longer, or use endless with a shorter duration",
        POLICY_MAX_INTERVALS,
        nanos_text((nanos_t)ceil(seconds * 1000 / POLICY_MAX_INTERVALS) * MILLISECOND).text);
}

static bool is_allowed(const struct serve_settings *limits, const struct ip_address *address)
{
    for (unsigned i = 0; i < limits->destination_count; i++)
        if (ip_prefix_contains(&limits->destinations[i], address))
            return true;
    return false;
}

/* Every address counts, whatever its setting is called: a gateway gets the frames, and a source
 * address gets the replies. */
static int check_addresses(const struct serve_settings *limits, const void *owner, bool per_stream,
                           struct error *err)
{
    for (const struct setting *row = settings_table; row < settings_table + settings_table_size;
         row++) {
        if (!(row->groups & SETTINGS_RUN) || row->per_stream != per_stream ||
            (row->type != &type_unicast && row->type != &type_destination))
            continue;

        const struct ip_address *address = (const void *)((const char *)owner + row->offset);
        for (size_t i = 0; i < (row->capacity ? row->capacity : 1); i++)
            if (address[i].version && !is_allowed(limits, &address[i]))
                return error_set(err, STATUS_BAD_INPUT,
                                 "%s: %s is outside the prefixes that the operator allows",
                                 row->name, ip_address_text(&address[i]).text);
    }
    return 0;
}

static int check_vlans(const struct serve_settings *limits, const struct stream_settings *stream,
                       struct error *err)
{
    for (unsigned tag = 0; tag < stream->vlan_count; tag++) {
        bool allowed = false;

        for (unsigned i = 0; i < limits->vlan_count; i++)
            allowed |= limits->vlans[i] == stream->vlans[tag];
        if (!allowed)
            return error_set(err, STATUS_BAD_INPUT, "vlan: the operator has not allowed VLAN %u",
                             stream->vlans[tag]);
    }
    return 0;
}

static int check_destinations(const struct serve_settings *limits, const struct settings *settings,
                              const struct stream_settings *stream, struct error *err)
{
    if ((limits->destination_count || limits->vlan_count) && check_vlans(limits, stream, err) < 0)
        return -1;
    if (limits->destination_count == 0)
        return 0;

    const char *steering = stream->label_count                       ? "mpls"
                           : mac_address_is_set(&stream->dst_mac)    ? "dst_mac"
                           : mac_address_is_set(&stream->rx_dst_mac) ? "rx_dst_mac"
                                                                     : NULL;
    if (steering)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s steers frames whatever their address, and the operator restricts the "
                         "destinations; leave it out",
                         steering);
    if (!stream->dst.version && !settings->loopback)
        return error_set(err, STATUS_BAD_INPUT,
                         "dst is missing: the operator restricts the destinations, so name one");
    return check_addresses(limits, stream, true, err);
}

int policy_check(const struct serve_settings *limits, const struct settings *settings,
                 uint64_t speed_bps, struct error *err)
{
    for (unsigned i = 0; i < settings->stream_count; i++)
        if (check_destinations(limits, settings, &settings->streams[i], err) < 0)
            return -1;
    if (limits->destination_count && check_addresses(limits, settings, false, err) < 0)
        return -1;
    if (check_rate(limits->max_rate, settings, speed_bps, err) < 0)
        return -1;
    return check_intervals(settings, speed_bps, err);
}

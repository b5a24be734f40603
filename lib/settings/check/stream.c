#include "packet/twamp/request.h"
#include "settings/check/check.h"
#include "settings/check/metric.h"

#define ETHERNET_OVERHEAD (14 + 4) /* header and FCS */
#define TAG_SIZE 4                 /* a VLAN tag or an MPLS label */
#define UDP_HEADER 8

static int check_version(const char *name, const struct ip_address *address, unsigned version,
                         struct error *err)
{
    if (address->version && address->version != version)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s %s is IPv%u, but the stream is IPv%u; give src, dst and gateway in "
                         "one IP version",
                         name, ip_address_text(address).text, address->version, version);
    return 0;
}

static int check_addresses(const struct settings *settings, struct stream_settings *stream,
                           struct error *err)
{
    if (!stream->dst.version && settings->peer != PEER_SELF &&
        !names_simulated_link(settings->port))
        return error_set(err, STATUS_BAD_INPUT,
                         "dst is missing: give the far end's address with --dst, or use "
                         "--peer self if packets come back to this appliance");
    stream->ip_version = stream->dst.version        ? stream->dst.version
                         : stream->asked_ip_version ? stream->asked_ip_version
                         : stream->src.version      ? stream->src.version
                                                    : 4;
    if (check_version("src", &stream->src, stream->ip_version, err) < 0)
        return -1;
    return check_version("gateway", &stream->gateway, stream->ip_version, err);
}

unsigned settings_overhead(const struct stream_settings *stream)
{
    return ETHERNET_OVERHEAD + TAG_SIZE * (stream->vlan_count + stream->label_count) +
           (stream->ip_version == 6 ? 40 : 20) + UDP_HEADER;
}

/* The least valid payload that is no smaller than the one wanted. */
static unsigned payload_from(const struct stream_settings *stream, int wanted)
{
    const struct packet_format *format = &stream->twamp.format;
    unsigned least = request_least_size(format);

    if (stream->protocol == PROTOCOL_ICMP)
        return wanted < 0 ? 0 : (unsigned)wanted;
    if (wanted <= (int)least)
        return least;
    return request_size_is_possible(format, (unsigned)wanted) ? (unsigned)wanted
                                                              : least + STAMP_TLV_SIZE;
}

/* counted is how much of a frame's overhead the setting includes. */
static int check_size(const struct stream_settings *stream, const char *setting, unsigned size,
                      unsigned counted, struct error *err)
{
    unsigned least = payload_from(stream, 0) + counted;
    unsigned next = payload_from(stream, (int)size - (int)counted) + counted;
    unsigned most = SETTINGS_MAX_FRAME - settings_overhead(stream) + counted;

    if (size < least)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s %u is too small for %s%s over IPv%u%s; the least is %u", setting, size,
                         stream->protocol == PROTOCOL_ICMP    ? "ICMP"
                         : stream->protocol == PROTOCOL_STAMP ? "STAMP"
                                                              : "TWAMP",
                         packet_format_is_plain(&stream->twamp.format)
                             ? ""
                             : " with this auth_mode and extensions",
                         stream->ip_version,
                         stream->vlan_count + stream->label_count ? " with these tags" : "", least);
    if (size != next)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s %u leaves STAMP too little room for a padding TLV; use %u, or %u "
                         "or more",
                         setting, size, least, next);
    if (size > most)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s %u makes a frame of more than %d bytes; the most is %u", setting, size,
                         SETTINGS_MAX_FRAME, most);
    return 0;
}

static int fill_sizes(const struct settings *settings, struct stream_settings *stream,
                      struct error *err)
{
    bool by_payload = settings_stream_given(stream, "payload_size");
    unsigned overhead = settings_overhead(stream);

    /* The default grows to fit, since the user asked for no size. */
    if (!by_payload && !settings_stream_given(stream, "frame_size")) {
        int wanted = stream->frame_sizes[0] - (int)overhead;

        /* Replies longer than the requests would fill the way back first. */
        int reply = (int)packet_format_reply_size(&stream->twamp.format);
        if (settings->peer == PEER_REFLECTOR && wanted < reply)
            wanted = reply;
        stream->frame_sizes[0] = overhead + payload_from(stream, wanted);
    }

    for (unsigned i = 0; i < stream->size_count; i++) {
        if (by_payload) {
            unsigned frame = stream->payload_sizes[i] + overhead;

            if (check_size(stream, "payload_size", stream->payload_sizes[i], 0, err) < 0)
                return -1;
            stream->frame_sizes[i] = frame < SETTINGS_MIN_FRAME ? SETTINGS_MIN_FRAME : frame;
        } else {
            if (check_size(stream, "frame_size", stream->frame_sizes[i], overhead, err) < 0)
                return -1;
            stream->payload_sizes[i] = stream->frame_sizes[i] - overhead;
        }
    }
    return 0;
}

/* A setting that could have no effect is refused, so that nobody believes that it had one. */
static int check_effects(const struct stream_settings *stream, struct error *err)
{
    if (stream->pcp && !stream->vlan_count)
        return error_set(err, STATUS_BAD_INPUT,
                         "pcp needs a VLAN tag; give vlan, which may be 0 for a priority tag");
    if (stream->trunc != NANOS_UNDEFINED && stream->schedule != SCHEDULE_POISSON)
        return error_set(err, STATUS_BAD_INPUT,
                         "trunc applies only to the poisson schedule; leave it out, or set it "
                         "to none");
    if (stream->start_window != NANOS_UNDEFINED && stream->schedule != SCHEDULE_PERIODIC)
        return error_set(err, STATUS_BAD_INPUT,
                         "start_window applies only to the periodic schedule; leave it out, or "
                         "set it to none");
    return 0;
}

/* Packets that leave back to back are no Poisson sample, and no result may call them one. */
static int check_maximum_rate(const struct settings *settings, struct stream_settings *stream,
                              struct error *err)
{
    if (stream->rate.unit != RATE_MAX || stream->schedule != SCHEDULE_POISSON)
        return 0;
    /* Other procedures vary the rate themselves, whatever schedule they were given. */
    if (settings_stream_given(stream, "schedule") && settings->procedure != PROCEDURE_MEASURE)
        return 0;
    if (settings_stream_given(stream, "schedule"))
        return error_set(err, STATUS_BAD_INPUT,
                         "rate max sends back to back, which is no poisson schedule; give a "
                         "rate, or set schedule to periodic");
    stream->schedule = SCHEDULE_PERIODIC;
    return 0;
}

int check_stream(const struct settings *settings, struct stream_settings *stream, struct error *err)
{
    if (settings->procedure == PROCEDURE_CALIBRATE && !settings_stream_given(stream, "rate"))
        stream->rate = (struct rate){RATE_PPS, 1000};
    if (check_addresses(settings, stream, err) < 0 ||
        check_maximum_rate(settings, stream, err) < 0 || check_effects(stream, err) < 0 ||
        check_queries(settings, stream, err) < 0 || check_stream_twamp(settings, stream, err) < 0)
        return -1;
    return stream->protocol == PROTOCOL_DNS ? 0 : fill_sizes(settings, stream, err);
}

static void mark_given(struct stream_settings *stream, const char *name, bool given)
{
    stream->given[setting_lookup(SETTINGS_RUN, name) - settings_table] = given;
}

int settings_vary_stream(const struct settings *settings, struct stream_settings *stream,
                         unsigned frame_size, struct rate rate, struct error *err)
{
    if (stream->metric)
        return error_set(err, STATUS_BAD_INPUT, "metric %u has fixed parameters; leave it out",
                         stream->metric);
    stream->frame_sizes[0] = (uint16_t)frame_size;
    stream->size_count = 1;
    stream->rate = rate;
    mark_given(stream, "frame_size", true);
    mark_given(stream, "payload_size", false);
    mark_given(stream, "rate", true);
    return check_stream(settings, stream, err);
}

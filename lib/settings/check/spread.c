#include "settings/check/check.h"

/* What cannot go with a spread stream, or NULL. */
static const char *obstacle(const struct settings *settings, const struct stream_settings *stream)
{
    if (*settings->singletons)
        return "singletons, whose sequence numbers would repeat";
    if (stream->metric)
        return "a registry metric, which is of one flow";
    if (protocol_is_query(stream->protocol))
        return "ICMP or DNS";
    if (stream->schedule == SCHEDULE_SEND_ON_RECEIVE)
        return "send-on-receive";
    if (stream->trunc != NANOS_UNDEFINED)
        return "trunc, since the strands' gaps are independent";
    if (stream->twamp.common.control)
        return "twamp_control, which negotiates one UDP port";
    if (!packet_format_is_plain(&stream->twamp.format))
        return "auth_mode or the extensions of TWAMP and STAMP, which are of one session";
    return NULL;
}

int check_spread(const struct settings *settings, struct error *err)
{
    unsigned subflows = 0;

    for (unsigned i = 0; i < settings->stream_count; i++) {
        const struct stream_settings *stream = &settings->streams[i];
        const char *what = stream->spread > 1 ? obstacle(settings, stream) : NULL;

        if (what)
            return error_set(err, STATUS_BAD_INPUT, "spread cannot go with %s; leave one out",
                             what);
        if (stream->src_port + stream->spread - 1 > UINT16_MAX)
            return error_set(err, STATUS_BAD_INPUT,
                             "spread %u takes that many UDP ports from src_port %u on; lower one",
                             stream->spread, stream->src_port);
        subflows += stream->spread;
    }
    if (subflows > SETTINGS_MAX_STREAMS)
        return error_set(
            err, STATUS_BAD_INPUT,
            "the streams are spread over %u strands, and the limit is %d; lower spread", subflows,
            SETTINGS_MAX_STREAMS);
    return 0;
}

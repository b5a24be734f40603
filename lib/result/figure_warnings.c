#include <inttypes.h>

#include "metrics/summary.h"
#include "result/confidence.h"
#include "result/figures.h"
#include "result/json.h"
#include "result/registry/dns_stats.h"
#include "result/result.h"

/* A delay above this share of Tmax suggests that the distribution's tail crosses it. */
#define NEAR_TMAX 0.8

static bool some(uint64_t count)
{
    return count != 0 && count != COUNT_UNKNOWN;
}

static void warn_of_counts(const struct packet_counts *packets, const char *stream,
                           const char *silence, uint64_t set_apart, struct warnings *warnings)
{
    if (packets->sent == 0 && !some(packets->undecided))
        warnings_add(warnings, "stream %s: the sample holds no packets", stream);
    else if (packets->received == 0 && !some(packets->late))
        warnings_add(warnings, "stream %s: nothing was received%s%s", stream, silence ? ": " : "",
                     silence ? silence : "");
    if (some(packets->untimed) && packets->untimed > set_apart)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " received packets lack a timestamp, so they are not "
                     "in the delay figures",
                     stream, packets->untimed - set_apart);
    if (some(packets->undecided))
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " packets are undecided, neither received nor lost: "
                     "the record ends less than Tmax after they left",
                     stream, packets->undecided);
}

static void warn_of_tmax(const struct figures *figures, nanos_t tmax, const char *stream,
                         struct warnings *warnings)
{
    if (some(figures->packets.late))
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " packets came later than Tmax (%s) and count as lost; "
                     "a longer --tmax would count them as received",
                     stream, figures->packets.late, nanos_text(tmax).text);
    else if (figures->packets.timed && (double)figures->delay.max >= NEAR_TMAX * (double)tmax)
        warnings_add(warnings,
                     "stream %s: delays reach %s, so near Tmax (%s) that loss may depend on it; "
                     "use a longer --tmax",
                     stream, nanos_text(figures->delay.max).text, nanos_text(tmax).text);
}

static void warn_of_direction(const struct figures *figures, const char *direction,
                              const char *stream, struct warnings *warnings)
{
    if (figures->packets.negative)
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " %s delays are negative, down to %s; a clock or the "
                     "calibration is off by at least that much",
                     stream, figures->packets.negative, direction,
                     nanos_text(figures->delay.min).text);
    if (figures->delay.resolution > 1)
        warnings_add(warnings,
                     "stream %s: %s delays spread too widely to count each nanosecond, so their "
                     "percentiles may be up to %s too high",
                     stream, direction, nanos_text(figures->delay.resolution).text);
}

static void warn_of_split(const struct meter *meter, const char *stream, struct warnings *warnings)
{
    struct reflector_summary reflector = meter_reflector(meter);
    uint64_t unattributed = meter_summary(meter, DIRECTION_ONE_WAY)->figures.packets.unattributed;

    if (reflector.loss_unknown && reflector.split == SPLIT_NOT_STATEFUL)
        warnings_add(warnings,
                     "stream %s: the direction of loss is unknown, as every reply had the "
                     "sender's number; if the reflector numbers its own replies, add --stateful",
                     stream);
    else if (reflector.loss_unknown && reflector.split == SPLIT_INCONSISTENT)
        warnings_add(warnings,
                     "stream %s: the direction of loss is unknown, as the reflector's numbers do "
                     "not fit this stream; it restarted, or shares one counter among senders",
                     stream);
    else if (!reflector.loss_unknown && some(unattributed))
        warnings_add(warnings,
                     "stream %s: %" PRIu64 " round-trip losses cannot be given a direction, so "
                     "they are in neither one_way nor reverse",
                     stream, unattributed);
    if (reflector.split_ambiguous)
        warnings_add(warnings,
                     "stream %s: requests were duplicated and replies lost, so one_way loss and "
                     "duplicates may be too low",
                     stream);
    if (reflector.negative_residence || reflector.excessive_residence)
        warnings_add(warnings,
                     "stream %s: the reflector's timestamps are implausible: %" PRIu64
                     " replies left it before they arrived, and %" PRIu64
                     " stayed in it for longer than the round trip; check its clock",
                     stream, reflector.negative_residence, reflector.excessive_residence);
}

void figures_warn(const struct stream_result *stream, struct warnings *warnings)
{
    const struct figures *figures = stream_main_figures(stream);

    /* DNS replies with an error are given to the meter as untimed on purpose. */
    warn_of_counts(&figures->packets, stream->name,
                   json_text_at(stream->description, "path.silence", NULL),
                   stream->dns ? dns_stats_errors(stream->dns) : 0, warnings);
    warn_of_tmax(figures, stream->config.tmax, stream->name, warnings);
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (stream_figures(stream, d))
            warn_of_direction(stream_figures(stream, d), result_direction_key(d), stream->name,
                              warnings);
    if (stream->config.kind == METER_REFLECTED)
        warn_of_split(stream->meter, stream->name, warnings);
    confidence_warn(stream, warnings);
}

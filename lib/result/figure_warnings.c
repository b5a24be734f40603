#include <inttypes.h>
#include <math.h>

#include "metrics/summary.h"
#include "result/confidence.h"
#include "result/figures.h"
#include "result/json.h"
#include "result/range/stamp_error.h"
#include "result/registry/dns_stats.h"
#include "result/result.h"
#include "result/verdict/validity.h"
#include "result/warning_groups.h"

/* A delay above this share of Tmax suggests that the distribution's tail crosses it. */
#define NEAR_TMAX 0.8

/* Words of the warnings, given earlier, that name a cause whose effect shows in the figures. */
#define CAUSE_OF_UNTIMED "stamps were missing"
#define CAUSE_OF_OFFSET "synchronized"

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
    if (some(packets->untimed) && packets->untimed > set_apart &&
        !warnings_add_effect(warnings, CAUSE_OF_UNTIMED,
                             "Packets that lack a timestamp are in no delay figure"))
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

/* Whether more delays lie below zero, or further, than their own error explains. */
static bool is_too_negative(struct stream_direction of)
{
    const struct figures *figures = stream_figures(of.stream, of.direction);

    if (!figures || figures->packets.negative == 0)
        return false;

    struct stamp_error error = stamp_error_of(of);
    if (!error.bounded)
        return true;

    double beyond_e = (double)meter_count_up_to(of.stream->meter, of.direction,
                                                (nanos_t)fmax(-error.e - 1, -0x1p62));
    return (double)figures->delay.min < -fmax(error.e, error.most_low) ||
           beyond_e > stamp_error_outliers(&error, (double)figures->packets.timed);
}

/* A round trip that is too low makes its directions so, and needs no far clock to be off. */
static void warn_of_negative(const struct trial_result *result, const struct stream_result *stream,
                             struct warnings *warnings)
{
    for (enum direction d = DIRECTION_COUNT; d-- > 0;) {
        struct stream_direction of = {result, stream, d};

        if (!is_too_negative(of))
            continue;

        const struct figures *figures = stream_figures(stream, d);
        /* The reflector's implausible stamps have a warning of their own. */
        bool explained = d == DIRECTION_ROUND_TRIP
                             ? stream->config.kind == METER_REFLECTED &&
                                   meter_reflector(stream->meter).excessive_residence
                             : !stamp_error_of(of).bounded &&
                                   warnings_add_effect(warnings, CAUSE_OF_OFFSET,
                                                       "The offset makes some delays negative");

        if (!explained)
            warnings_add(warnings,
                         "stream %s: %" PRIu64
                         " %s delays are negative, down to %s; a clock or the "
                         "calibration is off by at least that much",
                         stream->name, figures->packets.negative, result_direction_key(d),
                         nanos_text(figures->delay.min).text);
        return;
    }
}

static void warn_of_resolution(const struct stream_result *stream, struct warnings *warnings)
{
    nanos_t coarsest = 1;

    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        if (stream_figures(stream, d) && stream_figures(stream, d)->delay.resolution > coarsest)
            coarsest = stream_figures(stream, d)->delay.resolution;
    if (coarsest > 1)
        warnings_add(warnings,
                     "stream %s: delays spread too widely to count each nanosecond, so their "
                     "percentiles may be up to %s too high",
                     stream->name, nanos_text(coarsest).text);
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

/* How many of a direction's packets that were not timed have a warning of their cause: a missing
 * stamp, the end of the record, Tmax, the tester, or a loss without a direction. */
static double untimed_with_a_warning(struct stream_direction of)
{
    const struct packet_counts *packets = &stream_main_figures(of.stream)->packets;
    struct loss_evidence loss = loss_evidence_of(of);

    return (double)(packets->untimed - stream_set_apart(of.stream) +
                    known_or_zero(packets->undecided) + known_or_zero(packets->late)) +
           fmax(loss.tester, doubt_tester_drops(of.result)) + loss.unattributed;
}

static void warn_of_ranges(const struct trial_result *result, const struct stream_result *stream,
                           struct warnings *warnings)
{
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        struct stream_direction of = {result, stream, d};
        const struct figures *figures = stream_figures(stream, d);

        if (!figures || !figures->packets.timed || range_untimed(of) <= untimed_with_a_warning(of))
            continue;
        warnings_add(warnings,
                     "stream %s: up to %.0f %s packets are not in the delay figures, as %s; the "
                     "ranges allow for them",
                     stream->name, range_untimed(of), result_direction_key(d),
                     d == stream_main_direction(stream) ? "they count as lost but may have arrived"
                                                        : "no reply gave their times");
        break;
    }
    if (reflector_tick(stream) > 0)
        warnings_add(warnings,
                     "stream %s: the reflector's clock seems to move in ticks of %s, so each delay "
                     "may be off by as much; the ranges allow for that",
                     stream->name, nanos_text(reflector_tick(stream)).text);
}

void figures_warn(const struct trial_result *result, const struct stream_result *stream,
                  struct warnings *warnings)
{
    const struct figures *figures = stream_main_figures(stream);

    /* DNS replies with an error are given to the meter as untimed on purpose. */
    warn_of_counts(&figures->packets, stream->name,
                   json_text_at(stream->description, "path.silence", NULL),
                   stream->dns ? dns_stats_errors(stream->dns) : 0, warnings);
    warn_of_tmax(figures, stream->config.tmax, stream->name, warnings);
    warn_of_negative(result, stream, warnings);
    warn_of_resolution(stream, warnings);
    if (stream->config.kind == METER_REFLECTED)
        warn_of_split(stream->meter, stream->name, warnings);
    warn_of_ranges(result, stream, warnings);
    confidence_warn(stream, warnings);
}

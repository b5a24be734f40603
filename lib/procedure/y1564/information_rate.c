#include "procedure/y1564/information_rate.h"

#include <math.h>

#include "packet/twamp/twamp.h"
#include "result/range/range.h"
#include "result/result.h"
#include "result/verdict/judge.h"
#include "result/verdict/validity.h"

/* In bits a second, over every colour of a service. */
struct service_rate {
    double value;
    double low; /* by the counts */
    double high;
    double slowest; /* and by the time of delivery too */
    double fastest;
    double in_bursts; /* what a stalled sender may have lost to a policer */
    double offered;
    double frames;
};

/* A reflector lengthens a reply to hold its own fields. */
static double frame_bits(const struct stream_settings *stream, enum direction direction,
                         bool longest)
{
    double bits = longest ? 0 : INFINITY;

    for (unsigned i = 0; i < stream->size_count; i++) {
        double more = direction == DIRECTION_REVERSE
                          ? fmax(0, TWAMP_REPLY_SIZE - stream->payload_sizes[i])
                          : 0;

        bits = (longest ? fmax : fmin)(bits, 8 * (stream->frame_sizes[i] + more));
    }
    return bits;
}

/* Only the frames that reached the tester have known sizes. */
static double bits_of(struct stream_direction of, const struct stream_settings *settings,
                      double frames, bool most)
{
    double seen = (double)stream_main_figures(of.stream)->packets.received;
    double padding =
        frame_bits(settings, of.direction, false) - frame_bits(settings, DIRECTION_ONE_WAY, false);

    return fmax(0,
                8 * of.stream->received_bytes +
                    (most || settings->size_count == 1 ? seen * padding : 0) +
                    (frames - seen) * frame_bits(settings, of.direction, most == (frames > seen)));
}

static struct service_rate rate_of(const struct settings *planned, bool twin,
                                   const struct trial_result *trial, enum direction direction)
{
    struct service_rate rate = {0};
    nanos_t first = NANOS_NEVER, last = 0;
    double fewest_bits = 0, longest = 0, slack = 0;

    for (unsigned i = 0; i < planned->stream_count; i++) {
        const struct stream_settings *settings = &planned->streams[i];
        struct stream_direction of = {trial, trial->streams[i], direction};

        if (settings->reverse != twin)
            continue;

        struct delivery delivery = delivery_of(of);
        double fewest = bits_of(of, settings, delivery.fewest, false),
               most = bits_of(of, settings, delivery.most, true);
        double sent = (double)stream_main_figures(of.stream)->packets.sent;

        rate.value += (bits_of(of, settings, delivery.packets, false) +
                       bits_of(of, settings, delivery.packets, true)) /
                      2 / delivery.seconds;
        rate.low += fewest / delivery.seconds;
        rate.high += most / delivery.seconds;
        fewest_bits += fewest;
        longest = fmax(longest, delivery.longest);
        slack = fmax(slack, delivery.longest - delivery.seconds);
        first = delivery.first ? time_min(first, delivery.first) : first;
        last = time_max(last, delivery.last);
        rate.fastest += most / delivery.shortest;
        rate.in_bursts += fmin(fmax(0, 8 * stream_mean_frame_size(settings) * sent - most),
                               8 * stream_mean_frame_size(settings) * doubt_sent_late(of.stream)) /
                          delivery.seconds;
        rate.offered += of.stream->sending.requested_pps * 8 * stream_mean_frame_size(settings);
        rate.frames += sent;
    }
    /* The colours together may take longer than either. */
    if (last > first)
        longest = fmax(longest, (double)(last - first) / SECOND * (1 + 1 / rate.frames) + slack);
    rate.slowest = fewest_bits / longest;
    return rate;
}

/* Why the counts of frames are in doubt. */
static struct doubt doubt_of_counts(const struct trial_result *trial, enum direction direction)
{
    for (unsigned i = 0; i < trial->stream_count; i++)
        if (doubt_all_losses(trial, trial->streams[i]).cause)
            return doubt_all_losses(trial, trial->streams[i]);
    if (doubt_drops_in(trial, trial->streams[0], direction) > 0)
        return (struct doubt){CAUSE_TESTER_DROPS, "the tester itself dropped packets"};
    if (direction != stream_main_direction(trial->streams[0]))
        return (struct doubt){CAUSE_DIRECTION_UNKNOWN,
                              "the replies do not show how many frames crossed this way"};
    return (struct doubt){trial->complete ? CAUSE_ERROR_BAR : CAUSE_INCOMPLETE,
                          "it is not known of every frame whether it was in time"};
}

static void judge_direction(const struct settings *planned, struct rate_limit limit,
                            struct trial_result *trial, enum direction direction)
{
    struct service_rate rate = rate_of(planned, limit.twin, trial, direction);
    bool one_leg = direction != stream_main_direction(trial->streams[0]);
    struct check check = {
        "information_rate",
        .direction = one_leg                          ? result_direction_key(direction)
                     : !planned->series.bidirectional ? NULL
                     : limit.twin                     ? "reverse"
                                                      : "forward",
        .unit = UNIT_BPS,
        .at_least = limit.is_floor,
        .limit = limit.bps,
        .value = rate.value,
    };
    double pattern = 8 * stream_mean_frame_size(limit.service) * limit.service->size_count *
                     SECOND / (double)planned->duration;
    struct doubt counts = doubt_of_counts(trial, direction);

    for (unsigned i = 0; i < planned->stream_count; i++)
        if (planned->streams[i].reverse == limit.twin)
            doubt_load(&check, trial->streams[i]);
    if (!(rate.frames >= VERDICT_LEAST_PACKETS) || (rate.value == 0 && !limit.is_floor))
        check_void(&check, CAUSE_EMPTY_SAMPLE, "too few frames were sent or received");
    if (!limit.is_floor && rate.offered <= limit.bps)
        check_void(
            &check, CAUSE_TOO_FEW_PACKETS,
            "a load of %s could all get through; lengthen step_duration, or lower policing_margin",
            unit_text(rate.offered, UNIT_BPS).text);
    check_widen(&check, pattern, pattern, CAUSE_ERROR_BAR,
                "a step holds only whole frames, which makes for ±%s",
                unit_text(pattern, UNIT_BPS).text);
    check_widen(&check, rate.value - rate.low, rate.high - rate.value, counts.cause, "%s",
                counts.text);
    check_widen(&check, rate.low - rate.slowest, rate.fastest - rate.high, CAUSE_ERROR_BAR,
                "the delay varies by too much of the step to tell how long the delivery took; "
                "lengthen step_duration");
    check_widen(&check, 0, rate.in_bursts, CAUSE_SENDER_STALLED,
                "the sender stalled, and sent packets late and in bursts");

    /* The way back is offered only what the way out delivered. */
    if (direction == DIRECTION_REVERSE) {
        struct service_rate offered = rate_of(planned, limit.twin, trial, DIRECTION_ONE_WAY);

        if (offered.slowest <= limit.bps + pattern && check_high(&check) < limit.bps)
            check_widen(&check, 0, INFINITY, CAUSE_DIRECTION_UNKNOWN,
                        "only %s may have reached the reflector, which does not put the way back "
                        "to the test; run the test from the other end for that",
                        unit_text(offered.slowest, UNIT_BPS).text);
    }
    check_conclude(&check, &trial->verdict);
}

void information_rate_judge(const struct settings *planned, struct rate_limit limit,
                            struct trial_result *trial)
{
    enum direction directions[DIRECTION_COUNT];
    unsigned count =
        judged_directions(limit.service->sla.direction, trial->streams[0]->config.kind, directions);

    for (unsigned i = 0; i < count; i++) {
        if (stream_figures(trial->streams[0], directions[i]))
            judge_direction(planned, limit, trial, directions[i]);
        else
            verdict_note(&trial->verdict, OUTCOME_INCONCLUSIVE, CAUSE_EMPTY_SAMPLE,
                         "the limits are set on %s, which this stream does not have",
                         result_direction_key(directions[i]));
    }
}

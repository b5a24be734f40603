#include "metrics/summary.h"

#include <math.h>
#include <string.h>

#include "metrics/meter_private.h"

static bool has_direction(const struct meter *meter, enum direction direction)
{
    return meter->config.kind == METER_REFLECTED || meter->path == &meter->samples[direction];
}

static bool is_unproven(const struct meter *meter, enum direction direction)
{
    return meter->config.kind == METER_REFLECTED && direction != DIRECTION_ROUND_TRIP &&
           meter_split_status(meter) != SPLIT_KNOWN;
}

static bool loss_is_unknown(const struct meter *meter)
{
    enum split_status status = meter_split_status(meter);

    return status == SPLIT_NO_REPLY || (status != SPLIT_KNOWN && meter->lost > 0);
}

static void withhold_loss(struct figures *figures, uint64_t sent)
{
    struct packet_counts *packets = &figures->packets;

    packets->sent = sent;
    packets->received = packets->lost = packets->late = packets->untimed = COUNT_UNKNOWN;
    packets->loss_ratio = packets->loss_ratio_at_most = NAN;
    figures->loss.periods = figures->loss.noticeable = COUNT_UNKNOWN;
    figures->reordering.ratio = NAN;
    figures->duplication.fraction = figures->duplication.replicated_rate = NAN;
    figures->delay.median_with_losses = (struct fine_nanos){NANOS_UNDEFINED, 0};
    for (unsigned i = 0; i < METER_MAX_PERCENTILES; i++)
        figures->percentiles[i].with_losses = NANOS_UNDEFINED;
    for (unsigned i = 0; i < METER_MAX_THRESHOLDS; i++)
        figures->inverse[i].with_losses = NAN;
}

static void assume_no_loss(struct figures *figures)
{
    figures->delay.median_with_losses = figures->delay.median;
    for (unsigned i = 0; i < METER_MAX_PERCENTILES; i++)
        figures->percentiles[i].with_losses = figures->percentiles[i].delay;
}

/* One direction's figures when the reflector's sequence numbers cannot be trusted. Where the round
 * trip had no reordering or no duplicates, neither had this direction. */
static struct figures unproven_figures(const struct meter *meter, enum direction direction,
                                       const struct interval *interval,
                                       const struct counts *round_trip)
{
    bool numbered = direction == DIRECTION_REVERSE;
    struct counts counts = {
        .timed = interval->counts.timed,
        .untimed = interval->counts.untimed,
        .negative = interval->counts.negative,
        .undecided = round_trip->undecided,
        .unattributed = round_trip->lost,
    };

    if (!numbered || meter_split_status(meter) != SPLIT_INCONSISTENT)
        counts.ipdv = interval->counts.ipdv;

    struct figures figures = sample_figures(&meter->samples[direction], interval, &counts);
    if (loss_is_unknown(meter))
        withhold_loss(&figures,
                      numbered ? COUNT_UNKNOWN : counts_received(round_trip) + round_trip->lost);
    else
        assume_no_loss(&figures);
    if (round_trip->extent.count) {
        figures.reordering.reordered = COUNT_UNKNOWN;
        figures.reordering.ratio = NAN;
    }
    if (round_trip->duplicates)
        figures.duplication = (struct duplication_figures){COUNT_UNKNOWN, COUNT_UNKNOWN, NAN, NAN};
    return figures;
}

void meter_withhold_unproven(struct meter *meter)
{
    for (enum direction direction = 0; direction < DIRECTION_COUNT; direction++) {
        struct sample *sample = &meter->samples[direction];

        if (!is_unproven(meter, direction))
            continue;
        sample->summary.figures =
            unproven_figures(meter, direction, sample->whole, &meter->path->whole->counts);
        sample->summary.period_count = 0;
        memset(sample->summary.extents, 0, sizeof(sample->summary.extents));
    }
}

const struct direction_summary *meter_summary(const struct meter *meter, enum direction direction)
{
    if (!meter->finished || meter->out_of_memory || !has_direction(meter, direction))
        return NULL;
    return &meter->samples[direction].summary;
}

nanos_t meter_quantile(const struct meter *meter, enum direction direction, double percent,
                       enum loss_convention convention)
{
    const struct direction_summary *summary = meter_summary(meter, direction);

    if (!summary)
        return NANOS_UNDEFINED;

    const struct distribution *delays = &meter->samples[direction].delays;
    const struct packet_counts *packets = &summary->figures.packets;
    if (convention == LOSSES_LEFT_OUT)
        return distribution_percentile(delays, percent, packets->timed, 0);
    if (packets->lost == COUNT_UNKNOWN)
        return NANOS_UNDEFINED;
    return distribution_percentile(delays, percent, packets->received, packets->lost);
}

nanos_t meter_ranked(const struct meter *meter, enum direction direction, uint64_t rank)
{
    return distribution_ranked(&meter->samples[direction].delays, rank);
}

uint64_t meter_count_up_to(const struct meter *meter, enum direction direction, nanos_t threshold)
{
    return distribution_count_up_to(&meter->samples[direction].delays, threshold);
}

const struct unseen *meter_unseen(const struct meter *meter, enum direction direction)
{
    return &meter->unseen[direction];
}

nanos_t meter_first_sent(const struct meter *meter)
{
    return meter->sent_log.first_time;
}

struct reflector_summary meter_reflector(const struct meter *meter)
{
    const struct split *split = &meter->split;
    struct moments forward = sample_moments(split->forward);
    struct moments reverse = sample_moments(split->reverse);

    return (struct reflector_summary){
        .tick = split->far_clock.tick,
        .ends_unanswered = meter->order.next_expected < meter->sent_log.next_seq,
        .late_requests = split->requests_were_late,
        .saw_copies = split->first_duplicate_arrived != NANOS_NEVER ||
                      (split->saw_repeats && meter_split_status(meter) != SPLIT_KNOWN),
        .split = meter_split_status(meter),
        .loss_unknown = meter->config.kind == METER_REFLECTED && loss_is_unknown(meter),
        .split_ambiguous = meter_split_status(meter) == SPLIT_KNOWN && split->missing_replies > 0 &&
                           split->first_duplicate_arrived != NANOS_NEVER,
        .negative_residence = split->negative_residence,
        .excessive_residence = split->excessive_residence,
        .clock_offset =
            forward.count && reverse.count ? (forward.min - reverse.min) / 2 : NANOS_UNDEFINED,
    };
}

void meter_watch(struct meter *meter, struct interval_watcher watcher)
{
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        meter->samples[d].callback = (struct interval_callback){watcher, meter, d};
}

size_t meter_interval_count(const struct meter *meter, enum direction direction)
{
    return meter->config.interval > 0 && !meter->out_of_memory ? meter->samples[direction].closed
                                                               : 0;
}

struct interval_summary meter_interval(const struct meter *meter, enum direction direction,
                                       size_t index)
{
    const struct sample *sample = &meter->samples[direction];
    const struct interval *interval = sample_closed_interval(sample, index);
    bool unproven = is_unproven(meter, direction);
    struct counts counts = sample_closed_counts(unproven ? meter->path : sample, index);

    return (struct interval_summary){
        .start = meter->sent_log.origin + (nanos_t)index * meter->config.interval,
        .figures = unproven ? unproven_figures(meter, direction, interval, &counts)
                            : sample_figures(sample, interval, &counts),
    };
}

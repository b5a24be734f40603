#include "metrics/tally.h"

#include <math.h>

#include "metrics/span.h"

static void spread_merge(struct spread *into, const struct spread *from)
{
    if (from->count == 0)
        return;
    if (into->count == 0 || from->min < into->min)
        into->min = from->min;
    if (into->count == 0 || from->max > into->max)
        into->max = from->max;
    into->count += from->count;
    into->magnitude += from->magnitude;
}

static double spread_mean(const struct spread *spread)
{
    return spread->count ? spread->magnitude / (double)spread->count : NAN;
}

static uint64_t count_in(const struct spread *spread, int64_t value)
{
    return spread->count ? (uint64_t)value : COUNT_UNKNOWN;
}

static nanos_t time_in(const struct spread *spread, int64_t value)
{
    return spread->count ? value : NANOS_UNDEFINED;
}

double ratio_of(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : NAN;
}

void tally_merge(struct tally *into, const struct tally *from)
{
    into->timed += from->timed;
    into->untimed += from->untimed;
    into->unanswered += from->unanswered;
    into->negative += from->negative;
    into->lost += from->lost;
    into->late += from->late;
    into->undecided += from->undecided;
    into->unattributed += from->unattributed;
    into->duplicates += from->duplicates;
    into->replicated += from->replicated;
    into->late_time_sum += from->late_time_sum;
    into->noticeable += from->noticeable;
    spread_merge(&into->ipdv, &from->ipdv);
    spread_merge(&into->extent, &from->extent);
    spread_merge(&into->late_time, &from->late_time);
    spread_merge(&into->period_length, &from->period_length);
    spread_merge(&into->period_distance, &from->period_distance);
}

static struct packet_counts packet_counts(const struct tally *tally)
{
    uint64_t sent = tally_received(tally) + tally->lost;
    uint64_t doubtful = tally->undecided + tally->unattributed;

    return (struct packet_counts){
        .sent = sent,
        .received = tally_received(tally),
        .lost = tally->lost,
        .late = tally->late,
        .timed = tally->timed,
        .untimed = tally->untimed + tally->unanswered,
        .negative = tally->negative,
        .undecided = tally->undecided,
        .unattributed = tally->unattributed,
        .loss_ratio = ratio_of(tally->lost, sent),
        .loss_ratio_at_most = ratio_of(tally->lost + doubtful, sent + doubtful),
    };
}

static struct loss_figures loss_figures(const struct tally *tally, bool constrained)
{
    const struct spread *length = &tally->period_length;
    const struct spread *distance = &tally->period_distance;

    return (struct loss_figures){
        .periods = length->count,
        .length_min = count_in(length, length->min),
        .length_max = count_in(length, length->max),
        .length_mean = spread_mean(length),
        .distance_min = count_in(distance, distance->min),
        .distance_max = count_in(distance, distance->max),
        .distance_mean = spread_mean(distance),
        .noticeable = constrained ? tally->noticeable : COUNT_UNKNOWN,
        .noticeable_rate = constrained ? ratio_of(tally->noticeable, tally->lost) : NAN,
    };
}

void tally_figures(const struct tally *tally, const struct statistics_wanted *wanted,
                   struct figures *figures)
{
    nanos_t ipdv_min = time_in(&tally->ipdv, tally->ipdv.min);
    nanos_t ipdv_max = time_in(&tally->ipdv, tally->ipdv.max);
    uint64_t received = tally_received(tally);

    figures->packets = packet_counts(tally);
    figures->loss = loss_figures(tally, wanted->loss_constraint != 0);
    figures->ipdv = (struct ipdv_figures){
        .pairs = tally->ipdv.count,
        .min = ipdv_min,
        .max = ipdv_max,
        .range = span_between(ipdv_min, ipdv_max),
        .mean_absolute = spread_mean(&tally->ipdv),
    };
    figures->reordering = (struct reordering_figures){
        .reordered = tally->extent.count,
        .ratio = ratio_of(tally->extent.count, received),
        .extent_max = count_in(&tally->extent, tally->extent.max),
        .extent_mean = spread_mean(&tally->extent),
        .late_time_max = time_in(&tally->late_time, tally->late_time.max),
        .late_time_mean =
            tally->late_time.count ? tally->late_time_sum / (double)tally->late_time.count : NAN,
    };
    figures->duplication = (struct duplication_figures){
        .duplicates = tally->duplicates,
        .replicated = tally->replicated,
        .fraction = ratio_of(tally->duplicates, received),
        .replicated_rate = ratio_of(tally->replicated, received),
    };
}

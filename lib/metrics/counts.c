#include "metrics/counts.h"

#include <math.h>

#include "metrics/span.h"

static void min_max_merge(struct min_max *into, const struct min_max *from)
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

static double min_max_mean(const struct min_max *spread)
{
    return spread->count ? spread->magnitude / (double)spread->count : NAN;
}

static uint64_t count_in(const struct min_max *spread, int64_t value)
{
    return spread->count ? (uint64_t)value : COUNT_UNKNOWN;
}

static nanos_t time_in(const struct min_max *spread, int64_t value)
{
    return spread->count ? value : NANOS_UNDEFINED;
}

double ratio_of(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : NAN;
}

void counts_merge(struct counts *into, const struct counts *from)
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
    min_max_merge(&into->ipdv, &from->ipdv);
    min_max_merge(&into->extent, &from->extent);
    min_max_merge(&into->late_time, &from->late_time);
    min_max_merge(&into->period_length, &from->period_length);
    min_max_merge(&into->period_distance, &from->period_distance);
}

static struct packet_counts packet_counts(const struct counts *counts)
{
    uint64_t sent = counts_received(counts) + counts->lost;
    uint64_t doubtful = counts->undecided + counts->unattributed;

    return (struct packet_counts){
        .sent = sent,
        .received = counts_received(counts),
        .lost = counts->lost,
        .late = counts->late,
        .timed = counts->timed,
        .untimed = counts->untimed + counts->unanswered,
        .negative = counts->negative,
        .undecided = counts->undecided,
        .unattributed = counts->unattributed,
        .loss_ratio = ratio_of(counts->lost, sent),
        .loss_ratio_at_most = ratio_of(counts->lost + doubtful, sent + doubtful),
    };
}

static struct loss_figures loss_figures(const struct counts *counts, bool constrained)
{
    const struct min_max *length = &counts->period_length;
    const struct min_max *distance = &counts->period_distance;

    return (struct loss_figures){
        .periods = length->count,
        .length_min = count_in(length, length->min),
        .length_max = count_in(length, length->max),
        .length_mean = min_max_mean(length),
        .distance_min = count_in(distance, distance->min),
        .distance_max = count_in(distance, distance->max),
        .distance_mean = min_max_mean(distance),
        .noticeable = constrained ? counts->noticeable : COUNT_UNKNOWN,
        .noticeable_rate = constrained ? ratio_of(counts->noticeable, counts->lost) : NAN,
    };
}

void counts_figures(const struct counts *counts, const struct statistics_wanted *wanted,
                    struct figures *figures)
{
    nanos_t ipdv_min = time_in(&counts->ipdv, counts->ipdv.min);
    nanos_t ipdv_max = time_in(&counts->ipdv, counts->ipdv.max);
    uint64_t received = counts_received(counts);

    figures->packets = packet_counts(counts);
    figures->loss = loss_figures(counts, wanted->loss_constraint != 0);
    figures->ipdv = (struct ipdv_figures){
        .pairs = counts->ipdv.count,
        .min = ipdv_min,
        .max = ipdv_max,
        .range = span_between(ipdv_min, ipdv_max),
        .mean_absolute = min_max_mean(&counts->ipdv),
    };
    figures->reordering = (struct reordering_figures){
        .reordered = counts->extent.count,
        .ratio = ratio_of(counts->extent.count, received),
        .extent_max = count_in(&counts->extent, counts->extent.max),
        .extent_mean = min_max_mean(&counts->extent),
        .late_time_max = time_in(&counts->late_time, counts->late_time.max),
        .late_time_mean =
            counts->late_time.count ? counts->late_time_sum / (double)counts->late_time.count : NAN,
    };
    figures->duplication = (struct duplication_figures){
        .duplicates = counts->duplicates,
        .replicated = counts->replicated,
        .fraction = ratio_of(counts->duplicates, received),
        .replicated_rate = ratio_of(counts->replicated, received),
    };
}

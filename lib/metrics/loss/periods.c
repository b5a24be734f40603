#include "metrics/loss/periods.h"

void periods_end(struct sample *sample)
{
    struct direction_summary *summary = &sample->summary;

    if (sample->period.length == 0)
        return;
    min_max_add(&sample_counts(sample, sample->period_interval)->period_length,
                (int64_t)sample->period.length, 1);
    if (summary->period_count < SUMMARY_MAX_LOSS_PERIODS)
        summary->periods[summary->period_count++] = sample->period;
    sample->period.length = 0;
}

/* RFC 3357 5.4.1 and 6.1. The first loss of all has no distance, and so is not noticeable. */
void periods_count_lost(struct sample *sample, uint32_t number, const struct loss_period *packets)
{
    if (!interval_is_inside(number) || packets->length == 0)
        return;

    struct counts *counts = sample_counts(sample, number);
    struct loss_period *period = &sample->period;
    uint64_t distance = period->length ? packets->seq - (period->seq + period->length - 1) : 0;

    counts->lost += packets->length;
    loss_batches_add(&sample->loss_batches, packets->seq, packets->length);
    counts->noticeable += packets->length - 1;
    if (distance && distance <= sample->config->wanted.loss_constraint)
        counts->noticeable++;
    if (distance == 1) {
        period->length += packets->length;
        return;
    }
    if (distance)
        min_max_add(&counts->period_distance, (int64_t)distance, 1);
    periods_end(sample);
    *period = *packets;
    sample->period_interval = number;
}

void periods_insert(struct direction_summary *summary, const struct loss_period *period)
{
    unsigned at = summary->period_count;

    for (; at > 0 && summary->periods[at - 1].time > period->time; at--)
        if (at < SUMMARY_MAX_LOSS_PERIODS)
            summary->periods[at] = summary->periods[at - 1];
    if (at < SUMMARY_MAX_LOSS_PERIODS)
        summary->periods[at] = *period;
    if (summary->period_count < SUMMARY_MAX_LOSS_PERIODS)
        summary->period_count++;
}

struct loss_figures periods_figures(const struct counts *counts, bool constrained)
{
    const struct min_max *length = &counts->period_length;
    const struct min_max *distance = &counts->period_distance;

    return (struct loss_figures){
        .periods = length->count,
        .length_min = min_max_as_count(length, length->min),
        .length_max = min_max_as_count(length, length->max),
        .length_mean = min_max_mean(length),
        .distance_min = min_max_as_count(distance, distance->min),
        .distance_max = min_max_as_count(distance, distance->max),
        .distance_mean = min_max_mean(distance),
        .noticeable = constrained ? counts->noticeable : COUNT_UNKNOWN,
        .noticeable_rate = constrained ? ratio_of(counts->noticeable, counts->lost) : NAN,
    };
}

#include "metrics/counts.h"

#include "metrics/duplication/duplicates.h"
#include "metrics/loss/periods.h"
#include "metrics/reordering/reorder.h"
#include "metrics/variation/ipdv.h"

void min_max_merge(struct min_max *into, const struct min_max *from)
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
    into->may_be_reverse += from->may_be_reverse;
    into->may_be_forward += from->may_be_forward;
    into->unsure_lost += from->unsure_lost;
    into->unsure_received += from->unsure_received;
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
    uint64_t unknown = counts->undecided + counts->unattributed;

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
        .may_be_reverse = counts->may_be_reverse,
        .may_be_forward = counts->may_be_forward,
        .unsure_lost = counts->unsure_lost,
        .unsure_received = counts->unsure_received,
        .loss_ratio = ratio_of(counts->lost, sent),
        .loss_ratio_at_most = ratio_of(counts->lost + unknown, sent + unknown),
    };
}

void counts_figures(const struct counts *counts, const struct statistics_wanted *wanted,
                    struct figures *figures)
{
    figures->packets = packet_counts(counts);
    figures->loss = periods_figures(counts, wanted->loss_constraint != 0);
    figures->ipdv = ipdv_figures(&counts->ipdv);
    figures->reordering = reorder_figures(counts);
    figures->duplication = duplicates_figures(counts);
}

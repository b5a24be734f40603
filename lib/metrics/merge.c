#include "metrics/merge.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "metrics/loss/periods.h"
#include "metrics/meter_private.h"

struct merge_part {
    struct merge *merge;
    struct meter *meter;
    /* As of its last closed interval, for the other threads to read. */
    size_t closed[DIRECTION_COUNT];
    enum split_status status;
    uint64_t lost;
};

struct merge {
    pthread_mutex_t lock; /* of the whole, and of what the parts publish */
    struct meter *whole;
    unsigned count;
    struct merge_part parts[];
};

/* A part that sent nothing had no reply, but that casts no doubt on the others. */
static void publish(struct merge_part *part)
{
    struct merge *merge = part->merge;
    struct meter *whole = merge->whole;

    part->status = part->meter->sent ? meter_split_status(part->meter) : SPLIT_KNOWN;
    part->lost = part->meter->lost;
    whole->lost = 0;
    whole->merged_status = SPLIT_KNOWN;
    for (unsigned i = 0; i < merge->count; i++) {
        whole->lost += merge->parts[i].lost;
        if (merge->parts[i].status > whole->merged_status)
            whole->merged_status = merge->parts[i].status;
    }
}

static void merge_interval(void *arg, const struct meter *meter, enum direction direction,
                           size_t index, const struct distribution *delays)
{
    struct merge_part *part = arg;
    struct merge *merge = part->merge;
    struct sample *sample = &merge->whole->samples[direction];
    struct counts counts = sample_closed_counts(&meter->samples[direction], index);
    size_t closed = part->closed[direction] + 1;

    pthread_mutex_lock(&merge->lock);
    sample_merge_interval(sample, (uint32_t)index + 1, &counts, delays);
    publish(part);
    part->closed[direction] = closed;
    for (unsigned i = 0; i < merge->count; i++)
        if (merge->parts[i].closed[direction] < closed)
            closed = merge->parts[i].closed[direction];
    sample_close(sample, (uint32_t)closed + 1);
    pthread_mutex_unlock(&merge->lock);
}

struct merge *merge_create(struct meter *whole, struct meter *const *parts, unsigned count)
{
    struct merge *merge = calloc(1, sizeof(*merge) + count * sizeof(*merge->parts));

    if (!merge)
        return NULL;
    pthread_mutex_init(&merge->lock, NULL);
    merge->whole = whole;
    merge->count = count;
    whole->merged = true;
    for (unsigned i = 0; i < count; i++) {
        merge->parts[i] = (struct merge_part){.merge = merge, .meter = parts[i]};
        meter_watch(parts[i], (struct interval_watcher){merge_interval, &merge->parts[i]});
        for (enum direction direction = 0; direction < DIRECTION_COUNT; direction++)
            parts[i]->samples[direction].is_part = true;
    }
    return merge;
}

void merge_destroy(struct merge *merge)
{
    if (merge)
        pthread_mutex_destroy(&merge->lock);
    free(merge);
}

/* A part's counts can grow after their interval closes, so they are all added up afresh. */
static void finish_direction(struct merge *merge, enum direction direction)
{
    struct sample *whole = &merge->whole->samples[direction];

    for (uint32_t number = 1; number <= whole->count; number++)
        *sample_counts(whole, number) = (struct counts){0};
    for (unsigned i = 0; i < merge->count; i++) {
        const struct sample *part = &merge->parts[i].meter->samples[direction];

        for (uint32_t index = 0; index < part->closed; index++)
            counts_merge(sample_counts(whole, index + 1),
                         &sample_closed_interval(part, index)->counts);
        for (unsigned period = 0; period < part->summary.period_count; period++)
            periods_insert(&whole->summary, &part->summary.periods[period]);
        for (unsigned bin = 0; bin < SUMMARY_EXTENT_BINS; bin++)
            whole->summary.extents[bin] += part->summary.extents[bin];
        delay_batches_merge(&whole->delay_batches, &part->delay_batches);
        loss_batches_merge(&whole->loss_batches, &part->loss_batches);
    }
    sample_finish(whole, (uint32_t)whole->count);
}

static void add_totals(struct meter *whole, const struct meter *part)
{
    whole->sent += part->sent;
    whole->received += part->received;
    whole->split.negative_residence += part->split.negative_residence;
    whole->split.excessive_residence += part->split.excessive_residence;
    whole->split.saw_repeats |= part->split.saw_repeats;
    whole->split.requests_were_late |= part->split.requests_were_late;
    if (part->split.far_clock.tick.step > whole->split.far_clock.tick.step)
        whole->split.far_clock.tick = part->split.far_clock.tick;
    for (enum direction direction = 0; direction < DIRECTION_COUNT; direction++)
        unseen_merge(&whole->unseen[direction], &part->unseen[direction]);
    whole->split.missing_replies += part->split.missing_replies;
    if (part->split.first_duplicate_arrived < whole->split.first_duplicate_arrived)
        whole->split.first_duplicate_arrived = part->split.first_duplicate_arrived;
}

int merge_finish(struct merge *merge, nanos_t now, struct error *err)
{
    struct meter *whole = merge->whole;
    bool reflected = whole->config.kind == METER_REFLECTED;

    for (unsigned i = 0; i < merge->count; i++) {
        if (meter_finish(merge->parts[i].meter, now, err))
            return -1;
        publish(&merge->parts[i]);
        add_totals(whole, merge->parts[i].meter);
    }
    if (whole->sent == 0)
        whole->merged_status = SPLIT_NO_REPLY;
    /* The round trip goes first, since an unproven direction's figures rest on it. */
    for (enum direction direction = DIRECTION_COUNT; direction-- > 0;)
        if (reflected || whole->path == &whole->samples[direction])
            finish_direction(merge, direction);
    if (reflected && !whole->out_of_memory)
        meter_withhold_unproven(whole);
    whole->finished = true;
    return meter_finish(whole, now, err);
}

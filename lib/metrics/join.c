#include "metrics/join.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "metrics/meter_private.h"

struct part {
    struct join *join;
    struct meter *meter;
    /* As of its last closed interval, for the other threads to read. */
    size_t closed[DIRECTION_COUNT];
    enum split_status status;
    uint64_t lost;
};

struct join {
    pthread_mutex_t lock; /* of the whole, and of what the parts publish */
    struct meter *whole;
    unsigned count;
    struct part parts[];
};

/* A part that sent nothing had no reply, but that casts no doubt on the others. */
static void publish(struct part *part)
{
    struct join *join = part->join;
    struct meter *whole = join->whole;

    part->status = part->meter->sent ? meter_split_status(part->meter) : SPLIT_KNOWN;
    part->lost = part->meter->lost;
    whole->lost = 0;
    whole->joined_status = SPLIT_KNOWN;
    for (unsigned i = 0; i < join->count; i++) {
        whole->lost += join->parts[i].lost;
        if (join->parts[i].status > whole->joined_status)
            whole->joined_status = join->parts[i].status;
    }
}

static void absorb(void *context, const struct meter *meter, enum direction direction, size_t index,
                   const struct distribution *delays)
{
    struct part *part = context;
    struct join *join = part->join;
    struct sample *sample = &join->whole->samples[direction];
    struct tally tally = sample_closed_tally(&meter->samples[direction], index);
    size_t closed = part->closed[direction] + 1;

    pthread_mutex_lock(&join->lock);
    sample_absorb(sample, (uint32_t)index + 1, &tally, delays);
    publish(part);
    part->closed[direction] = closed;
    for (unsigned i = 0; i < join->count; i++)
        if (join->parts[i].closed[direction] < closed)
            closed = join->parts[i].closed[direction];
    sample_close(sample, (uint32_t)closed + 1);
    pthread_mutex_unlock(&join->lock);
}

struct join *join_create(struct meter *whole, struct meter *const *parts, unsigned count)
{
    struct join *join = calloc(1, sizeof(*join) + count * sizeof(*join->parts));

    if (!join)
        return NULL;
    pthread_mutex_init(&join->lock, NULL);
    join->whole = whole;
    join->count = count;
    whole->joined = true;
    for (unsigned i = 0; i < count; i++) {
        join->parts[i] = (struct part){.join = join, .meter = parts[i]};
        meter_watch(parts[i], (struct interval_watcher){absorb, &join->parts[i]});
        for (enum direction direction = 0; direction < DIRECTION_COUNT; direction++)
            parts[i]->samples[direction].is_part = true;
    }
    return join;
}

void join_destroy(struct join *join)
{
    if (join)
        pthread_mutex_destroy(&join->lock);
    free(join);
}

/* Keeps the earliest periods, in order of time. */
static void add_period(struct direction_summary *summary, const struct loss_period *period)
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

/* A part's tallies can grow after they close, so they are all added up afresh. */
static void finish_direction(struct join *join, enum direction direction)
{
    struct sample *whole = &join->whole->samples[direction];

    for (uint32_t number = 1; number <= whole->count; number++)
        *sample_tally(whole, number) = (struct tally){0};
    for (unsigned i = 0; i < join->count; i++) {
        const struct sample *part = &join->parts[i].meter->samples[direction];

        for (uint32_t index = 0; index < part->closed; index++)
            tally_merge(sample_tally(whole, index + 1),
                        &sample_closed_interval(part, index)->tally);
        for (unsigned period = 0; period < part->summary.period_count; period++)
            add_period(&whole->summary, &part->summary.periods[period]);
        for (unsigned bin = 0; bin < SUMMARY_EXTENT_BINS; bin++)
            whole->summary.extents[bin] += part->summary.extents[bin];
    }
    sample_finish(whole, (uint32_t)whole->count);
}

static void add_totals(struct meter *whole, const struct meter *part)
{
    whole->sent += part->sent;
    whole->received += part->received;
    whole->split.negative_residence += part->split.negative_residence;
    whole->split.excessive_residence += part->split.excessive_residence;
    whole->split.missing_replies += part->split.missing_replies;
    if (part->split.first_copy_arrived < whole->split.first_copy_arrived)
        whole->split.first_copy_arrived = part->split.first_copy_arrived;
}

int join_finish(struct join *join, nanos_t now, struct error *err)
{
    struct meter *whole = join->whole;
    bool reflected = whole->config.kind == METER_REFLECTED;

    for (unsigned i = 0; i < join->count; i++) {
        if (meter_finish(join->parts[i].meter, now, err))
            return -1;
        publish(&join->parts[i]);
        add_totals(whole, join->parts[i].meter);
    }
    if (whole->sent == 0)
        whole->joined_status = SPLIT_NO_REPLY;
    /* The round trip goes first, since an unproven direction's figures rest on it. */
    for (enum direction direction = DIRECTION_COUNT; direction-- > 0;)
        if (reflected || whole->path == &whole->samples[direction])
            finish_direction(join, direction);
    if (reflected && !whole->out_of_memory)
        meter_withhold_unproven(whole);
    whole->finished = true;
    return meter_finish(whole, now, err);
}

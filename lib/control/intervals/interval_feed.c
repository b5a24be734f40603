#include "control/intervals/interval_feed.h"

#include "metrics/delay/distribution.h"
#include "result/json.h"
#include "result/result.h"

#define MOST_WAITING ((128U << 20) / sizeof(struct feed_item))

void interval_feed_init(struct interval_feed *feed)
{
    *feed = (struct interval_feed){.lock = PTHREAD_MUTEX_INITIALIZER};
    STAILQ_INIT(&feed->items);
}

/* Takes over item, which is NULL if memory was short. */
static void append(struct interval_feed *feed, struct feed_item *item)
{
    pthread_mutex_lock(&feed->lock);

    bool fits = item && (item->opens || feed->waiting < MOST_WAITING);
    if (fits)
        STAILQ_INSERT_TAIL(&feed->items, item, link);
    feed->waiting += fits;
    feed->dropped += !fits;
    pthread_mutex_unlock(&feed->lock);
    if (!fits)
        free(item);
}

static void take_interval(void *arg, const struct meter *meter, enum direction direction,
                          size_t index, const struct distribution *delays)
{
    struct feed_entry *entry = arg;
    struct feed_item *item = malloc(sizeof(*item));

    if (item)
        *item = (struct feed_item){.entry = entry,
                                   .direction = direction,
                                   .summary = meter_interval(meter, direction, index)};
    for (unsigned i = 0; item && i < MONITOR_BUCKETS; i++)
        item->up_to[i] = distribution_count_up_to(delays, monitor_bounds[i]);
    append(entry->feed, item);
}

void interval_feed_open(struct interval_feed *feed, const struct opening *opening, const char *step)
{
    unsigned slot = opening->round % ROUNDS_MAX_OPEN;
    struct feed_entry *entry = calloc(1, sizeof(*entry));
    struct feed_item *item = entry ? calloc(1, sizeof(*item)) : NULL;

    if (!item) {
        free(entry);
        return;
    }
    if (feed->opened[slot].round != opening->round)
        feed->opened[slot].count = 0;
    feed->opened[slot].round = opening->round;
    entry->feed = feed;
    entry->round = opening->round;
    entry->number = feed->opened[slot].count++;
    entry->context = json_deep_copy(opening->context);
    entry->stream = json_array_get(json_at(entry->context, "streams"), 0);
    entry->wanted = opening->config->wanted;
    snprintf(entry->step, sizeof(entry->step), "%s", step ? step : "");
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        entry->e[d] = json_nanos_at(
            json_at(json_at(entry->stream, "calibration.directions"), result_direction_key(d)),
            "e_ns");
    item->entry = entry;
    item->opens = true;
    append(feed, item);
    meter_watch(opening->meter, (struct interval_watcher){take_interval, entry});
}

uint64_t interval_feed_drain(struct interval_feed *feed,
                             void (*take)(void *arg, const struct feed_item *item), void *arg)
{
    pthread_mutex_lock(&feed->lock);
    struct feed_item *item = STAILQ_FIRST(&feed->items);
    uint64_t dropped = feed->dropped;
    STAILQ_INIT(&feed->items);
    feed->waiting = feed->dropped = 0;
    pthread_mutex_unlock(&feed->lock);

    for (struct feed_item *next; item; item = next) {
        next = STAILQ_NEXT(item, link);
        if (item->opens)
            SLIST_INSERT_HEAD(&feed->entries, item->entry, link);
        take(arg, item);
        free(item);
    }
    return dropped;
}

void interval_feed_end_round(struct interval_feed *feed, unsigned round)
{
    for (struct feed_entry **link = &SLIST_FIRST(&feed->entries), *entry; (entry = *link);) {
        if (entry->round > round) {
            link = &SLIST_NEXT(entry, link);
            continue;
        }
        *link = SLIST_NEXT(entry, link);
        json_decref(entry->context);
        free(entry);
    }
}

void interval_feed_end_run(struct interval_feed *feed)
{
    interval_feed_end_round(feed, UINT_MAX);
    memset(feed->opened, 0, sizeof(feed->opened));
}

#include "control/monitor/interval_publisher.h"

#include "metrics/delay/distribution.h"
#include "result/figures.h"
#include "result/json.h"
#include "result/result.h"

/* One entry of a result's `streams`. */
struct publisher_entry {
    SLIST_ENTRY(publisher_entry) link;
    struct interval_publisher *publisher;
    unsigned round;
    unsigned number;
    char name[sizeof(((struct monitor_series *)0)->stream)];
    struct statistics_wanted wanted;
    nanos_t e[DIRECTION_COUNT];
};

struct closed_interval {
    STAILQ_ENTRY(closed_interval) link;
    const struct publisher_entry *entry;
    enum direction direction;
    struct interval_summary summary;
    uint64_t up_to[MONITOR_BUCKETS];
};

void publisher_begin(struct interval_publisher *publisher, struct appliance *appliance,
                     const struct run *run)
{
    *publisher = (struct interval_publisher){
        .appliance = appliance,
        .run_id = run->id,
        .rounds_before = run->rounds,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    STAILQ_INIT(&publisher->closed);
}

static void take_interval(void *arg, const struct meter *meter, enum direction direction,
                          size_t index, const struct distribution *delays)
{
    const struct publisher_entry *entry = arg;
    struct closed_interval *closed = malloc(sizeof(*closed));

    if (!closed)
        return;
    closed->entry = entry;
    closed->direction = direction;
    closed->summary = meter_interval(meter, direction, index);
    for (unsigned i = 0; i < MONITOR_BUCKETS; i++)
        closed->up_to[i] = distribution_count_up_to(delays, monitor_bounds[i]);
    pthread_mutex_lock(&entry->publisher->lock);
    STAILQ_INSERT_TAIL(&entry->publisher->closed, closed, link);
    pthread_mutex_unlock(&entry->publisher->lock);
}

/* Consumes more. Returns the event's data, to be freed. */
static char *event_text(const struct publisher_entry *entry, json_t *more)
{
    json_t *event =
        json_pack("{sI si ss}", "round", entry->publisher->rounds_before + entry->round + 1,
                  "entry", entry->number, "name", entry->name);

    json_object_update_new(event, more);

    char *text = json_dumps(event, JSON_COMPACT | JSON_REAL_PRECISION(15));
    json_decref(event);
    return text;
}

void publisher_open(struct interval_publisher *publisher, const struct opening *opening,
                    const char *step)
{
    const json_t *stream = json_array_get(json_at(opening->context, "streams"), 0);
    struct publisher_round *round = &publisher->rounds[opening->round % ROUNDS_MAX_OPEN];
    struct publisher_entry *entry = malloc(sizeof(*entry));

    if (!entry)
        return;
    if (round->entry_count == 0)
        journal_open(&round->journal, &publisher->appliance->store, publisher->run_id,
                     publisher->rounds_before + opening->round + 1);
    *entry = (struct publisher_entry){.publisher = publisher,
                                      .round = opening->round,
                                      .number = round->entry_count++,
                                      .wanted = opening->config->wanted};
    snprintf(entry->name, sizeof(entry->name), "%s", json_text_at(stream, "name", ""));
    for (enum direction d = 0; d < DIRECTION_COUNT; d++)
        entry->e[d] = json_nanos_at(
            json_at(json_at(stream, "calibration.directions"), result_direction_key(d)), "e_ns");
    SLIST_INSERT_HEAD(&round->entries, entry, link);
    journal_add_entry(&round->journal, entry->number, opening->context);

    char *text =
        event_text(entry, json_pack("{ss? sO? sO?}", "step", step, "t0", json_at(stream, "t0"),
                                    "settings", json_at(stream, "settings")));
    events_add(&publisher->appliance->events, publisher->run_id, "stream", text);
    free(text);
    meter_watch(opening->meter, (struct interval_watcher){take_interval, entry});
}

static uint64_t known(uint64_t count)
{
    return count == COUNT_UNKNOWN ? 0 : count;
}

static struct monitor_series series_of(const struct closed_interval *closed)
{
    const struct figures *figures = &closed->summary.figures;
    const struct packet_counts *packets = &figures->packets;
    struct fine_nanos mean = figures->delay.mean;
    struct monitor_series series = {
        .direction = closed->direction,
        .counts = {.duplicates = known(figures->duplication.duplicates),
                   .reordered = known(figures->reordering.reordered),
                   .timed = packets->timed},
        .min = figures->delay.min,
        .mean = mean.whole,
        .max = figures->delay.max,
        .e = closed->entry->e[closed->direction],
    };

    /* Packets whose fate is unknown must not water the loss ratio down. */
    if (packets->lost != COUNT_UNKNOWN && packets->received != COUNT_UNKNOWN) {
        series.counts.sent = packets->received + packets->lost;
        series.counts.received = packets->received;
        series.counts.lost = packets->lost;
    }
    if (mean.whole != NANOS_UNDEFINED)
        series.counts.delay_sum = ((double)mean.whole + mean.fraction) * (double)packets->timed;
    memcpy(series.stream, closed->entry->name, sizeof(series.stream));
    memcpy(series.counts.up_to, closed->up_to, sizeof(closed->up_to));
    return series;
}

void publisher_drain(struct interval_publisher *publisher)
{
    pthread_mutex_lock(&publisher->lock);
    struct closed_interval *closed = STAILQ_FIRST(&publisher->closed);
    STAILQ_INIT(&publisher->closed);
    pthread_mutex_unlock(&publisher->lock);

    for (struct closed_interval *next; closed; closed = next) {
        const struct publisher_entry *entry = closed->entry;
        struct monitor_series series = series_of(closed);
        char *text = event_text(
            entry, json_pack("{ss so so}", "direction", result_direction_key(closed->direction),
                             "e_ns", json_nanos(series.e), "interval",
                             figures_interval(&closed->summary, &entry->wanted)));

        journal_add_interval(&publisher->rounds[entry->round % ROUNDS_MAX_OPEN].journal, text);
        monitor_add(&publisher->appliance->monitor, &series);
        /* Last, so that an interval which a client has seen also survives a kill. */
        events_add(&publisher->appliance->events, publisher->run_id, "interval", text);
        next = STAILQ_NEXT(closed, link);
        free(text);
        free(closed);
    }
}

void publisher_end_round(struct interval_publisher *publisher, unsigned round)
{
    struct publisher_round *ended = &publisher->rounds[round % ROUNDS_MAX_OPEN];

    if (ended->entry_count > 0)
        journal_discard(&ended->journal);
    ended->entry_count = 0;
    for (struct publisher_entry *entry; (entry = SLIST_FIRST(&ended->entries));) {
        SLIST_REMOVE_HEAD(&ended->entries, link);
        free(entry);
    }
}

void publisher_end(struct interval_publisher *publisher)
{
    for (unsigned round = 0; round < ROUNDS_MAX_OPEN; round++)
        publisher_end_round(publisher, round);
}

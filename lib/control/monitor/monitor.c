#include "control/monitor/monitor.h"

#include <stdlib.h>
#include <string.h>

#define DECADE(unit) (unit), 2 * (unit), 5 * (unit)

const nanos_t monitor_bounds[MONITOR_BUCKETS] = {
    0,
    DECADE((nanos_t)100),
    DECADE(MICROSECOND),
    DECADE(10 * MICROSECOND),
    DECADE(100 * MICROSECOND),
    DECADE(MILLISECOND),
    DECADE(10 * MILLISECOND),
    DECADE(100 * MILLISECOND),
    DECADE(SECOND),
    10 * SECOND,
};

void monitor_publish(struct monitor *monitor, json_t *snapshot)
{
    if (!snapshot)
        return;
    pthread_mutex_lock(&monitor->lock);
    json_t *old = monitor->snapshot;
    monitor->snapshot = snapshot;
    pthread_mutex_unlock(&monitor->lock);
    json_decref(old);
}

json_t *monitor_snapshot(struct monitor *monitor)
{
    pthread_mutex_lock(&monitor->lock);
    json_t *snapshot = json_incref(monitor->snapshot);
    pthread_mutex_unlock(&monitor->lock);
    return snapshot;
}

static struct monitor_series *series_for(struct monitor *monitor,
                                         const struct monitor_series *interval)
{
    struct monitor_series *end = monitor->series + monitor->series_count, *idlest = monitor->series;

    for (struct monitor_series *series = monitor->series; series < end; series++) {
        if (series->direction == interval->direction &&
            strcmp(series->stream, interval->stream) == 0)
            return series;
        idlest = series->last_update < idlest->last_update ? series : idlest;
    }

    struct monitor_series *fresh = monitor->series_count < MONITOR_MAX_SERIES ? end : idlest;
    monitor->series_count += fresh == end;
    fresh->counts = (struct series_counts){0};
    return fresh;
}

void monitor_add(struct monitor *monitor, const struct monitor_series *interval)
{
    pthread_mutex_lock(&monitor->lock);

    struct monitor_series *series = series_for(monitor, interval);
    struct series_counts before = series->counts;

    *series = *interval;
    series->last_update = ++monitor->updates;
#define ADD(name, help) series->counts.name += before.name;
    SERIES_COUNTERS(ADD)
#undef ADD
    series->counts.timed += before.timed;
    series->counts.delay_sum += before.delay_sum;
    for (unsigned i = 0; i < MONITOR_BUCKETS; i++)
        series->counts.up_to[i] += before.up_to[i];
    pthread_mutex_unlock(&monitor->lock);
}

void monitor_clear_gauges(struct monitor *monitor)
{
    pthread_mutex_lock(&monitor->lock);
    for (struct monitor_series *series = monitor->series;
         series < monitor->series + monitor->series_count; series++)
        series->min = series->mean = series->max = series->e = NANOS_UNDEFINED;
    pthread_mutex_unlock(&monitor->lock);
}

struct monitor_series *monitor_series(struct monitor *monitor, unsigned *count)
{
    pthread_mutex_lock(&monitor->lock);

    struct monitor_series *copy = malloc((monitor->series_count + 1) * sizeof(*copy));
    *count = copy ? monitor->series_count : 0;
    if (copy)
        memcpy(copy, monitor->series, *count * sizeof(*copy));
    pthread_mutex_unlock(&monitor->lock);
    return copy;
}

#include "metrics/sample.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "metrics/delay/display.h"
#include "metrics/loss/periods.h"

/* Some gigabytes of summaries. More comes only of a wild time in a file. */
#define MAX_INTERVALS 10000000

static struct interval *interval_at(const struct sample *sample, size_t index)
{
    return (struct interval *)(sample->intervals + index * sample->interval_size);
}

void sample_init(struct sample *sample, const struct meter_config *config, enum direction direction,
                 bool *out_of_memory)
{
    size_t values = (size_t)2 * config->wanted.percentile_count + config->wanted.threshold_count;

    *sample = (struct sample){
        .recent_number = INTERVAL_BEFORE,
        .systematic_error = config->systematic_error[direction],
        .config = config,
        .out_of_memory = out_of_memory,
        .interval_size = sizeof(struct interval) + values * sizeof(int64_t),
    };
    distribution_init(&sample->delays, config->memory_limit);
    sample->recent = sample->discard = calloc(1, sample->interval_size);
    sample->whole = calloc(1, sample->interval_size);
    if (!sample->discard || !sample->whole)
        *out_of_memory = true;
}

static void free_delays(struct interval *interval)
{
    if (interval->delays)
        histogram_free(&interval->delays->histogram);
    free(interval->delays);
    interval->delays = NULL;
}

void sample_free(struct sample *sample)
{
    for (size_t i = sample->closed; i < sample->count; i++)
        free_delays(interval_at(sample, i));
    histogram_free(&sample->delays.histogram);
    free(sample->intervals);
    free(sample->discard);
    free(sample->whole);
}

static bool extend(struct sample *sample, size_t count)
{
    if (count > sample->capacity) {
        size_t capacity = count + count / 2;
        char *intervals = count > MAX_INTERVALS
                              ? NULL
                              : realloc(sample->intervals, capacity * sample->interval_size);
        if (!intervals) {
            *sample->out_of_memory = true;
            return false;
        }
        sample->intervals = intervals;
        sample->capacity = capacity;
    }
    memset(interval_at(sample, sample->count), 0, (count - sample->count) * sample->interval_size);
    sample->count = count;
    return true;
}

struct interval *sample_find_interval(struct sample *sample, uint32_t number)
{
    bool exists = interval_is_inside(number) && (number <= sample->count || extend(sample, number));

    sample->recent_number = number;
    sample->recent = exists ? interval_at(sample, number - 1) : sample->discard;
    return sample->recent;
}

bool sample_open_delays(struct sample *sample, struct interval *interval)
{
    if (interval == sample->discard || interval < interval_at(sample, sample->closed))
        return false;
    interval->delays = malloc(sizeof(*interval->delays));
    if (!interval->delays) {
        *sample->out_of_memory = true;
        return false;
    }
    distribution_init(interval->delays, sample->config->memory_limit);
    return true;
}

void sample_merge_interval(struct sample *sample, uint32_t number, const struct counts *counts,
                           const struct distribution *delays)
{
    struct interval *interval = sample_interval(sample, number);

    counts_merge(&interval->counts, counts);
    if (delays->moments.count == 0 || (!interval->delays && !sample_open_delays(sample, interval)))
        return;
    moments_merge(&interval->delays->moments, &delays->moments);
    if (!histogram_merge(&interval->delays->histogram, &delays->histogram))
        *sample->out_of_memory = true;
}

static void summarise(const struct sample *sample, struct interval *interval,
                      struct distribution *delays)
{
    const struct statistics_wanted *wanted = &sample->config->wanted;
    uint64_t received = counts_received(&interval->counts);
    uint64_t lost = interval->counts.lost;
    int64_t *value = interval->values;

    if (!distribution_finish(delays))
        *sample->out_of_memory = true;
    if (*sample->out_of_memory || sample->is_part)
        return;
    interval->figures = distribution_figures(delays, received, lost);
    for (unsigned i = 0; i < wanted->percentile_count; i++) {
        *value++ = distribution_percentile(delays, wanted->percentiles[i], received, 0);
        *value++ = distribution_percentile(delays, wanted->percentiles[i], received, lost);
    }
    for (unsigned i = 0; i < wanted->threshold_count; i++)
        *value++ = (int64_t)distribution_count_up_to(delays, wanted->thresholds[i]);
}

static void close_interval(struct sample *sample, struct interval *interval)
{
    struct distribution empty = {.moments = MOMENTS_EMPTY};
    struct distribution *delays = interval->delays ? interval->delays : &empty;
    const struct interval_callback *callback = &sample->callback;

    summarise(sample, interval, delays);
    moments_merge(&sample->delays.moments, &delays->moments);
    if (!sample->is_part && !histogram_merge(&sample->delays.histogram, &delays->histogram))
        *sample->out_of_memory = true;
    sample->closed++;
    if (callback->watcher.closed && !*sample->out_of_memory)
        callback->watcher.closed(callback->watcher.arg, callback->meter, callback->direction,
                                 sample->closed - 1, delays);
    free_delays(interval);
}

void sample_close(struct sample *sample, uint32_t end)
{
    while (sample->closed + 1 < end) {
        struct interval *interval = sample_interval(sample, (uint32_t)sample->closed + 1);

        if (*sample->out_of_memory)
            return;
        close_interval(sample, interval);
    }
}

void sample_finish(struct sample *sample, uint32_t last)
{
    periods_end(sample);
    sample_close(sample, last + 1);
    if (*sample->out_of_memory || sample->is_part)
        return;
    for (size_t i = 0; i < sample->closed; i++)
        counts_merge(&sample->whole->counts, &interval_at(sample, i)->counts);
    summarise(sample, sample->whole, &sample->delays);
    if (*sample->out_of_memory)
        return;
    sample->summary.figures = sample_figures(sample, sample->whole, &sample->whole->counts);
    sample->summary.bin_count = display_bins(&sample->delays, sample->summary.bins);
}

struct moments sample_moments(const struct sample *sample)
{
    struct moments moments = sample->delays.moments;

    for (size_t i = sample->closed; i < sample->count; i++) {
        if (!interval_at(sample, i)->delays)
            continue;

        struct moments open = distribution_moments(interval_at(sample, i)->delays);
        moments_merge(&moments, &open);
    }
    return moments;
}

const struct interval *sample_closed_interval(const struct sample *sample, size_t index)
{
    return interval_at(sample, index);
}

struct counts sample_closed_counts(const struct sample *sample, size_t index)
{
    struct counts counts = interval_at(sample, index)->counts;

    if (sample->period.length && sample->period_interval == index + 1)
        min_max_add(&counts.period_length, (int64_t)sample->period.length, 1);
    return counts;
}

static struct inverse_percentile inverse_percentile(const struct packet_counts *packets,
                                                    uint64_t up_to)
{
    double of_received = ratio_of(up_to, packets->timed);

    if (packets->untimed == 0)
        return (struct inverse_percentile){of_received, ratio_of(up_to, packets->sent)};
    return (struct inverse_percentile){of_received,
                                       of_received * ratio_of(packets->received, packets->sent)};
}

struct figures sample_figures(const struct sample *sample, const struct interval *interval,
                              const struct counts *counts)
{
    const struct statistics_wanted *wanted = &sample->config->wanted;
    struct figures figures = {.delay = interval->figures};
    const int64_t *value = interval->values;

    counts_figures(counts, wanted, &figures);
    for (unsigned i = 0; i < wanted->percentile_count; i++, value += 2)
        figures.percentiles[i] = (struct percentile_figures){
            .delay = value[0],
            .with_losses = value[1],
            .pdv = span_between(figures.delay.min, value[0]),
        };
    for (unsigned i = 0; i < wanted->threshold_count; i++)
        figures.inverse[i] = inverse_percentile(&figures.packets, (uint64_t)value[i]);
    return figures;
}

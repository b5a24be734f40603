#include "metrics/sample.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "metrics/count_trace.h"
#include "metrics/delay/display.h"
#include "metrics/loss/periods.h"

/* Some gigabytes of summaries. More comes only of a wild time in a file. */
#define MAX_INTERVALS 10000000

/* A sample that rolls up keeps at least this many closed intervals. */
#define LEAST_RECENT 64

/* The least time for which a meter knows a packet as late. */
#define LEAST_LATE_WINDOW (3 * SECOND)

struct rolled_interval {
    struct interval *sum; /* its counts are those of the intervals that are gone */
    double worst_loss;
};

struct roll_up {
    uint32_t factor;
    size_t recent; /* closed intervals that may yet gain late packets, and so are kept */
    struct rolled_interval *rolled;
    size_t count;
    struct distribution delays; /* of the last of `rolled`, until it is complete */
    struct count_trace trace;
    struct interval *gone; /* what sample_closed_interval() gives for one that is gone */
};

static struct interval *interval_at(const struct sample *sample, size_t index)
{
    return (struct interval *)(sample->intervals + (index - sample->first) * sample->interval_size);
}

static bool begin_roll_up(struct sample *sample)
{
    const struct meter_config *config = sample->config;
    struct roll_up *roll_up = sample->roll_up = calloc(1, sizeof(*roll_up));
    nanos_t late = 2 * config->tmax + config->late_window + LEAST_LATE_WINDOW;

    if (!roll_up || !(roll_up->gone = calloc(1, sample->interval_size)))
        return false;
    roll_up->factor = config->wanted.roll_up;
    roll_up->recent = LEAST_RECENT + (size_t)(late / config->interval);
    distribution_init(&roll_up->delays, config->memory_limit);
    return true;
}

static void free_roll_up(struct roll_up *roll_up)
{
    if (!roll_up)
        return;
    for (size_t i = 0; i < roll_up->count; i++)
        free(roll_up->rolled[i].sum);
    histogram_free(&roll_up->delays.histogram);
    count_trace_free(&roll_up->trace);
    free(roll_up->rolled);
    free(roll_up->gone);
    free(roll_up);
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
    if (!sample->discard || !sample->whole ||
        (config->wanted.roll_up > 1 && config->interval > 0 && !begin_roll_up(sample)))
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
    free_roll_up(sample->roll_up);
    free(sample->intervals);
    free(sample->discard);
    free(sample->whole);
}

static bool extend(struct sample *sample, size_t count)
{
    size_t kept = count - sample->first;

    if (kept > sample->capacity) {
        size_t capacity = kept + kept / 2;
        char *intervals = kept > MAX_INTERVALS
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
    sample->recent = !exists ? sample->discard
                     : number > sample->first
                         ? interval_at(sample, number - 1)
                         : sample->roll_up->rolled[(number - 1) / sample->roll_up->factor].sum;
    return sample->recent;
}

bool sample_open_delays(struct sample *sample, struct interval *interval)
{
    if (interval == sample->discard || sample->recent_number <= sample->closed)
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
                      const struct counts *counts, struct distribution *delays)
{
    const struct statistics_wanted *wanted = &sample->config->wanted;
    uint64_t received = counts_received(counts);
    uint64_t lost = counts->lost;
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

struct counts sample_rolled_counts(const struct sample *sample, size_t index)
{
    size_t factor = sample->roll_up->factor, end = (index + 1) * factor;
    struct counts counts = sample->roll_up->rolled[index].sum->counts;

    for (size_t i = index * factor > sample->first ? index * factor : sample->first;
         i < end && i < sample->closed; i++)
        counts_merge(&counts, &interval_at(sample, i)->counts);
    return counts;
}

static void complete_rolled(struct sample *sample)
{
    struct roll_up *roll_up = sample->roll_up;
    struct counts counts = sample_rolled_counts(sample, roll_up->count - 1);

    summarise(sample, roll_up->rolled[roll_up->count - 1].sum, &counts, &roll_up->delays);
    histogram_free(&roll_up->delays.histogram);
    distribution_init(&roll_up->delays, sample->config->memory_limit);
}

/* Adds the interval that has just closed to the longer one that holds it. */
static bool roll_in(struct sample *sample, const struct counts *counts,
                    const struct distribution *delays)
{
    struct roll_up *roll_up = sample->roll_up;

    if ((sample->closed - 1) / roll_up->factor == roll_up->count) {
        struct rolled_interval *rolled =
            reallocarray(roll_up->rolled, roll_up->count + 1, sizeof(*rolled));

        roll_up->rolled = rolled ? rolled : roll_up->rolled;
        if (!rolled || !(rolled[roll_up->count].sum = calloc(1, sample->interval_size)))
            return false;
        rolled[roll_up->count++].worst_loss = NAN;
    }

    double *worst = &roll_up->rolled[roll_up->count - 1].worst_loss;
    *worst = fmax(*worst, ratio_of(counts->lost, counts->lost + counts_received(counts)));
    moments_merge(&roll_up->delays.moments, &delays->moments);
    if (!histogram_merge(&roll_up->delays.histogram, &delays->histogram))
        return false;
    if (sample->closed % roll_up->factor == 0)
        complete_rolled(sample);
    return true;
}

/* Gives up the closed intervals that can no longer change, once there are enough of them. */
static void forget_old(struct sample *sample)
{
    struct roll_up *roll_up = sample->roll_up;

    if (sample->closed - sample->first < 2 * roll_up->recent)
        return;

    size_t first = sample->closed - roll_up->recent;
    for (size_t i = sample->first; i < first; i++) {
        const struct counts *counts = &interval_at(sample, i)->counts;

        counts_merge(&roll_up->rolled[i / roll_up->factor].sum->counts, counts);
        if (sample->config->wanted.keeps_counts && !count_trace_append(&roll_up->trace, counts))
            *sample->out_of_memory = true;
    }
    memmove(sample->intervals, interval_at(sample, first),
            (sample->count - first) * sample->interval_size);
    sample->first = first;
    sample->recent_number = INTERVAL_BEFORE;
    sample->recent = sample->discard;
}

static void close_interval(struct sample *sample, struct interval *interval)
{
    struct distribution empty = {.moments = MOMENTS_EMPTY};
    struct distribution *delays = interval->delays ? interval->delays : &empty;
    const struct interval_callback *callback = &sample->callback;

    summarise(sample, interval, &interval->counts, delays);
    moments_merge(&sample->delays.moments, &delays->moments);
    if (!sample->is_part && !histogram_merge(&sample->delays.histogram, &delays->histogram))
        *sample->out_of_memory = true;
    sample->closed++;
    if (sample->roll_up && !*sample->out_of_memory && !roll_in(sample, &interval->counts, delays))
        *sample->out_of_memory = true;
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
        if (sample->roll_up && !*sample->out_of_memory)
            forget_old(sample);
    }
}

void sample_finish(struct sample *sample, uint32_t last)
{
    periods_end(sample);
    sample_close(sample, last + 1);
    if (*sample->out_of_memory || sample->is_part)
        return;
    if (sample->roll_up && sample->closed % sample->roll_up->factor != 0)
        complete_rolled(sample);
    for (size_t i = 0; sample->roll_up && i < sample->roll_up->count; i++)
        counts_merge(&sample->whole->counts, &sample->roll_up->rolled[i].sum->counts);
    for (size_t i = sample->first; i < sample->closed; i++)
        counts_merge(&sample->whole->counts, &interval_at(sample, i)->counts);
    summarise(sample, sample->whole, &sample->whole->counts, &sample->delays);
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
    struct roll_up *roll_up = sample->roll_up;

    if (index >= sample->first)
        return interval_at(sample, index);
    roll_up->gone->counts = count_trace_read(&roll_up->trace, index);
    return roll_up->gone;
}

uint32_t sample_roll_up_factor(const struct sample *sample)
{
    return sample->roll_up && sample->closed > LEAST_RECENT ? sample->roll_up->factor : 1;
}

const struct interval *sample_rolled_interval(const struct sample *sample, size_t index)
{
    return sample->roll_up->rolled[index].sum;
}

double sample_rolled_worst_loss(const struct sample *sample, size_t index)
{
    return sample->roll_up->rolled[index].worst_loss;
}

struct counts sample_closed_counts(const struct sample *sample, size_t index)
{
    struct counts counts = sample_closed_interval(sample, index)->counts;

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

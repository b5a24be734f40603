#include "rates.h"

#include <math.h>

/* Send times are whole nanoseconds, so a rate is known from them to about this share. */
#define RATE_PRECISION 1e-6

static bool stamps_may_move_losses(const struct setup *setup, const struct true_sample *sample)
{
    for (size_t i = 0; setup_stamp_error(setup) > 0 && i < sample->count; i++)
        if (fabs((double)sample->fates[i].transit - (double)setup->tmax) <=
            (double)setup_stamp_error(setup))
            return true;
    return false;
}

static struct true_value delivered(const struct stream_truth *streams, size_t count, enum way way,
                                   nanos_t duration, bool with_late_answers)
{
    double bits = 0, frames = 0;
    nanos_t first = NANOS_NEVER, last = 0;
    struct true_value rate = {.reach = INFINITY};

    for (size_t i = 0; i < count; i++) {
        const struct true_sample *sample = &streams[i].ways[way];

        if (stamps_may_move_losses(streams[i].setup, sample))
            rate.promise = PROMISE_AT_LEVEL;
        for (const struct fate *fate = sample->fates; fate < sample->fates + sample->count;
             fate++) {
            if (fate->lost || (fate->answers_late && !with_late_answers))
                continue;
            bits += 8.0 * fate->size;
            frames++;
            first = fate->arrived < first ? fate->arrived : first;
            last = fate->arrived > last ? fate->arrived : last;
        }
    }

    double span = frames > 1 ? (double)(last - first) : 0;

    rate.low = bits * SECOND / fmax((double)duration, span * frames / fmax(1, frames - 1)) - 1;
    rate.high = bits * SECOND / fmax((double)duration, span) + 1;
    rate.low = fmax(rate.low, 0);
    return rate;
}

struct true_value true_information_rate(const struct stream_truth *streams, size_t count,
                                        enum way way, nanos_t duration)
{
    struct true_value rate = delivered(streams, count, way, duration, true);
    struct true_value timely = delivered(streams, count, way, duration, false);

    rate.low = fmin(rate.low, timely.low);
    rate.high = fmax(rate.high, timely.high);
    return rate;
}

static double packets_a_second(struct rate rate, const struct history *history)
{
    if (rate.value == 0)
        return INFINITY;
    return rate.unit == RATE_PPS ? rate.value
                                 : rate.value / (8.0 * history->packets[0]->entry.size);
}

/* The least rate at which a trial lost a frame, or INFINITY. */
static double least_lossy_rate(const struct setup *setup, const struct history *history,
                               bool *uncertain)
{
    enum way way = setup->has_reflector || setup->has_loopback ? WAY_ROUND_TRIP : WAY_FORWARD;
    double least = INFINITY;

    for (size_t at = 0; at < history->counts[0];) {
        struct selection trial = history_select(history, 0, history->packets[0][at].entry.time);
        struct true_sample sample;

        true_sample_take(&sample, history, trial, way, setup->tmax, false);
        *uncertain |= stamps_may_move_losses(setup, &sample);
        if (sample.lost > 0 && sample.count > 1)
            least = fmin(least, (double)(sample.count - 1) * SECOND /
                                    (double)(sample.last_request - sample.fates[0].requested));
        true_sample_free(&sample);
        at = trial.end;
    }
    return least;
}

struct true_value true_throughput(const struct setup *setup, const struct history *history)
{
    double trial = (double)setup->trial_duration, sustained = INFINITY, most = INFINITY;
    bool uncertain = false, spoiled = false;

    for (unsigned way = 0; way < (history->counts[1] ? 2 : 1); way++) {
        const struct sim_path_options *path = &setup->sim.link.paths[way];
        double drains = packets_a_second(path->bottleneck, history);
        double admits = packets_a_second(path->police, history);
        /* Arrivals show a rate only to within the jitter, and a frame at either end. */
        double blur =
            1 + (double)(setup->sim.link.paths[0].jitter + setup->sim.link.paths[1].jitter) / trial;

        sustained = fmin(sustained, fmin(drains, admits));
        most = fmin(most, drains * blur + 2 * SECOND / trial);
        most = fmin(most,
                    admits * (blur + (double)path->police_burst.time / trial) + 2 * SECOND / trial);
        spoiled |= path->duplicate > 0;
    }

    double lossy = least_lossy_rate(setup, history, &uncertain);
    double least = fmin(sustained, setup->most_pps);

    return (struct true_value){
        .low = lossy > least * (1 + RATE_PRECISION) && !spoiled ? least : 0,
        .high = fmin(most, lossy * (1 - RATE_PRECISION)),
        .promise = uncertain ? PROMISE_AT_LEVEL : PROMISE_ALWAYS,
        .reach = INFINITY,
    };
}

#include "evidence.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define WELL_CLEAR 2
#define TIME_MARGIN 1.25

double true_figure(const struct stream_truth *truth, enum way way, enum figure figure,
                   const char *statistic)
{
    const struct true_sample *sample = &truth->ways[way];

    return figure == FIGURE_DELAY  ? true_delay(sample, statistic)
           : figure == FIGURE_PDV  ? true_pdv(sample, statistic)
           : figure == FIGURE_LOSS ? true_loss(sample)
                                   : true_availability(sample, truth->t0);
}

static bool is_plain(const struct sim_path_options *path)
{
    return path->duplicate == 0 && path->reorder == 0 && path->corrupt == 0 && !path->drop.count &&
           !path->drop_every && !path->swap.count && path->replay == SIM_UNSET &&
           !path->outage.to && path->police.value == 0 && path->bottleneck.value == 0;
}

bool path_is_steady(const struct setup *setup)
{
    const struct sim_link_options *link = &setup->sim.link;
    bool returns = setup->has_reflector || setup->has_loopback;
    nanos_t longest = link->far.hold;

    for (unsigned way = 0; way <= returns; way++) {
        if (!is_plain(&link->paths[way]))
            return false;
        longest += link->paths[way].delay + link->paths[way].jitter;
    }
    return longest <= setup->tmax / 2 && setup->tmax <= setup->tmax_of_run && !link->far.tick &&
           !link->far.restart && !link->down.to && !setup_tester_is_faulty(setup) &&
           !setup->interrupted && (setup->calibrated || setup_stamp_error(setup) == 0);
}

bool path_is_ordinary(const struct setup *setup)
{
    const struct sim_path_options *paths = setup->sim.link.paths;

    return path_is_steady(setup) && fmax(paths[0].loss, paths[1].loss) <= 0.01 &&
           !paths[0].loss_burst && !paths[1].loss_burst;
}

static bool is_half_of_round_trip(const struct stream_truth *truth, enum way way)
{
    return truth->setup->has_reflector && way != WAY_ROUND_TRIP;
}

/* The statistic, if each packet that did not come back had this delay. */
static double with_unseen_at(const struct stream_truth *truth, enum way way, const char *statistic,
                             nanos_t delay)
{
    const struct true_sample *sample = &truth->ways[way];
    size_t unseen = truth->ways[WAY_ROUND_TRIP].lost, count = 0;
    nanos_t *delays = allocate(sample->count + unseen, sizeof *delays);

    for (size_t i = 0; i < sample->count; i++)
        if (sample->fates[i].came_back)
            delays[count++] = sample->fates[i].delay;
    while (delay != NANOS_UNDEFINED && unseen-- > 0)
        delays[count++] = delay;

    double value = statistic_of(delays, count, statistic);

    free(delays);
    return value;
}

static bool supports(const char *statistic, size_t timed)
{
    size_t beyond = *statistic == 'p' ? 1000000 - parts_per_million(statistic) : 1000000;

    return timed >= 10 && timed * beyond >= 1000000;
}

static bool time_is_settled(const struct stream_truth *truth, enum way way, enum figure figure,
                            double value)
{
    const struct setup *setup = truth->setup;
    const struct limit *limit = &setup->limits[figure];
    const struct true_sample *seen =
        &truth->ways[is_half_of_round_trip(truth, way) ? WAY_ROUND_TRIP : way];
    double error = (double)setup_stamp_error(setup) + 25, low = value, high = value;

    if (is_half_of_round_trip(truth, way)) {
        /* A table does not record whether the far clock was synchronized. */
        if (setup->sim.link.far.unsynchronized || setup->from_table)
            return false;
        error += 2 * (double)setup->sim.link.far.error;
        low = with_unseen_at(truth, way, limit->statistic, 0);
        high = with_unseen_at(truth, way, limit->statistic, setup->tmax);
        if (figure == FIGURE_PDV) {
            low -= with_unseen_at(truth, way, "min", NANOS_UNDEFINED);
            high -= with_unseen_at(truth, way, "min", 0);
        }
    }
    error *= figure == FIGURE_PDV ? 4 : 2;
    return supports(limit->statistic, seen->count - seen->lost) &&
           (limit->value >= TIME_MARGIN * high + error ||
            limit->value <= low / TIME_MARGIN - error);
}

static bool loss_is_settled(const struct stream_truth *truth, enum way way, double limit)
{
    const struct true_sample *sample = &truth->ways[way], *trip = &truth->ways[WAY_ROUND_TRIP];
    double count = (double)sample->count, low = (double)sample->lost, high = low;

    if (is_half_of_round_trip(truth, way)) {
        /* A stateful reflector places all losses but the last few. */
        double open = truth->setup->declared_stateful ? 2 : INFINITY;

        for (size_t i = trip->count; i-- > 0 && trip->fates[i].lost;)
            open++;
        low -= open;
        high = fmin(high + open, (double)trip->lost);
        count -= (double)trip->lost;
    }
    return count >= 10 && (limit == 0 || count * limit >= 100) &&
           (100 * high <= limit * count || 100 * low > limit * (double)sample->count);
}

static bool every_second_is_full(const struct stream_truth *truth)
{
    const struct true_sample *requests = &truth->ways[WAY_FORWARD];
    nanos_t second = 0;
    size_t packets = 0;

    for (size_t i = 0; i < requests->count; i++, packets++) {
        if ((requests->fates[i].requested - truth->t0) / SECOND == second)
            continue;
        if (packets < 4 || (requests->fates[i].requested - truth->t0) / SECOND != ++second)
            return false;
        packets = 0;
    }
    return second >= 10 && packets >= 4;
}

enum clearance clearance_of(const struct stream_truth *truth, enum way way, enum figure figure)
{
    const struct limit *limit = &truth->setup->limits[figure];
    double value = true_figure(truth, way, figure, limit->statistic);

    if (figure == FIGURE_AVAILABILITY)
        return value != 100 ? NEAR_LIMIT : every_second_is_full(truth) ? CLEARLY_KEPT : UNSETTLED;
    if (!(value * WELL_CLEAR <= limit->value || value >= WELL_CLEAR * limit->value))
        return NEAR_LIMIT;
    if (!(figure == FIGURE_LOSS ? loss_is_settled(truth, way, limit->value)
                                : time_is_settled(truth, way, figure, value)))
        return UNSETTLED;
    return value <= limit->value ? CLEARLY_KEPT : CLEARLY_BROKEN;
}

bool one_direction_surely_fails(const struct stream_truth *truth)
{
    const struct setup *setup = truth->setup;
    const struct true_sample *trip = &truth->ways[WAY_ROUND_TRIP];
    size_t surely = 0;

    /* Copies of requests would add to the reverse direction's packets, and thin its losses out. */
    if (!setup->judged[WAY_FORWARD] || !setup->judged[WAY_REVERSE] || setup->interrupted ||
        setup_tester_is_faulty(setup) || setup->sim.link.paths[0].duplicate > 0 ||
        setup->tmax != setup->tmax_of_run || setup->sim.link.far.hold > setup->tmax / 100)
        return false;
    /* A packet that is in time both ways is back within 2 Tmax and the hold. */
    for (size_t i = 0; i < trip->count; i++)
        surely +=
            trip->fates[i].arrived == NANOS_NEVER && trip->last_request - trip->fates[i].requested >
                                                         2 * setup->tmax + setup->sim.link.far.hold;
    return surely >= 20 &&
           100.0 * (double)surely / (double)trip->count > 4 * setup->limits[FIGURE_LOSS].value + 10;
}

static bool is_of_stream(const struct stream_truth *truth, const struct passage *reply)
{
    return history_is_selected(truth->history, truth->selection, reply->entry.request);
}

static bool came_back(const struct stream_truth *truth, const struct passage *reply)
{
    const struct setup *setup = truth->setup;
    nanos_t sent = truth->history->packets[0][reply->entry.request].entry.time;

    return is_of_stream(truth, reply) && reply->copies > 0 &&
           reply->arrived - sent <=
               (setup->tmax < setup->tmax_of_run ? setup->tmax : setup->tmax_of_run);
}

static bool copies_are_hidden(const struct stream_truth *truth, double duplicates_seen)
{
    const struct history *history = truth->history;
    unsigned char *answered = allocate(history->counts[0], 1);
    bool doubled = false, shown = false;

    for (size_t i = truth->selection.first; i < truth->selection.end; i++)
        doubled |=
            history_is_selected(history, truth->selection, i) && history->packets[0][i].copies > 1;
    for (size_t i = 0; i < history->counts[1]; i++)
        if (came_back(truth, &history->packets[1][i]))
            shown |= answered[history->packets[1][i].entry.request]++ > 0;
    free(answered);
    if (truth->setup->interrupted || setup_tester_is_faulty(truth->setup))
        shown &= duplicates_seen > 0;
    return doubled && !shown;
}

static bool restart_is_hidden(const struct stream_truth *truth)
{
    const struct history *history = truth->history;
    nanos_t restart = truth->setup->sim.link.far.restart;
    int64_t highest_seen = -1;
    bool had_answered = false;

    for (size_t i = 0; restart && i < history->counts[1]; i++) {
        const struct passage *reply = &history->packets[1][i];
        bool after = reply->entry.request_arrived - history->packets[0][0].entry.time >= restart;

        had_answered |= !after && is_of_stream(truth, reply);
        if (!came_back(truth, reply))
            continue;
        if (after)
            return had_answered && reply->entry.seq > highest_seen;
        highest_seen = reply->entry.seq;
    }
    return false;
}

bool directions_are_disguised(const struct stream_truth *truth, double duplicates_seen)
{
    return truth->setup->has_reflector &&
           (copies_are_hidden(truth, duplicates_seen) || restart_is_hidden(truth));
}

#include "population.h"

#include <math.h>
#include <string.h>

#include "evidence.h"
#include "result/json.h"
#include "tally.h"

/* A frame's time on the wire is rounded to a nanosecond in each direction, and so is a jitter. */
#define DELAY_ROUNDING 3
#define PERCENT_ROUNDING 1e-6

static bool crosses(enum way way, unsigned path)
{
    return way == WAY_ROUND_TRIP || way == path;
}

double population_loss(const struct setup *setup, enum way way)
{
    double survives = 1;

    for (unsigned path = 0; path < 2; path++)
        survives *= crosses(way, path) ? 1 - setup->sim.link.paths[path].loss : 1;
    return 100 * (1 - survives);
}

/* Of the sum of two uniform delays, from 0 to a and from 0 to b, where a <= b. Its density is a
 * trapezoid. */
static double quantile_of_sum(double a, double b, double share)
{
    if (share * 2 * b < a)
        return sqrt(2 * a * b * share);
    if ((1 - share) * 2 * b < a)
        return a + b - sqrt(2 * a * b * (1 - share));
    return share * b + a / 2;
}

double population_delay(const struct setup *setup, enum way way, unsigned frame_size,
                        const char *statistic)
{
    const struct sim_link_options *link = &setup->sim.link;
    double fixed = 0, jitter[2] = {0};

    for (unsigned path = 0; path < 2; path++) {
        if (!crosses(way, path))
            continue;
        fixed += (double)link->paths[path].delay + 8e9 * frame_size / link->speed.value;
        jitter[path] = (double)link->paths[path].jitter;
    }
    /* The density is symmetrical, so its mean is its median. */
    return fixed +
           quantile_of_sum(fmin(jitter[0], jitter[1]), fmax(jitter[0], jitter[1]),
                           *statistic == 'p' ? 1e-6 * (double)parts_per_million(statistic) : 0.5);
}

static void tally_interval(enum tally_group group, const char *figure, const json_t *pair,
                           double truth, double rounding)
{
    const json_t *low = json_array_get(pair, 0), *high = json_array_get(pair, 1);
    bool misses = (json_is_number(low) && json_number_value(low) > truth + rounding) ||
                  (json_is_number(high) && json_number_value(high) < truth - rounding);
    char name[96], detail[128];

    if (!json_is_number(low) && !json_is_number(high))
        return;
    snprintf(name, sizeof name, "confidence interval of %s", figure);
    if (misses)
        snprintf(detail, sizeof detail, "the path's is %.12g; interval %.12g to %.12g", truth,
                 json_number_value(low), json_number_value(high));
    tally_add(group, name, misses ? detail : NULL);
}

void compare_intervals(const struct comparison *comparison, const json_t *stream)
{
    const struct setup *setup = comparison->setup;
    const struct sim_link_options *link = &setup->sim.link;
    unsigned size = (unsigned)json_integer_value(json_at(stream, "type_p.frame_size"));
    bool bursts = link->paths[0].loss_burst || link->paths[1].loss_burst;

    /* A series chooses its trials by what they lost, which biases them. */
    if (!path_is_steady(setup) || strcmp(setup->source, "run") != 0)
        return;
    for (enum way way = 0; way < WAY_COUNT; way++) {
        const json_t *intervals = json_at(json_at(stream, way_names[way]), "confidence_intervals");
        const char *statistic;
        json_t *pair;

        /* A short run may meet no burst at all, and then nothing can allow for them. */
        tally_interval(bursts ? TALLY_SHOWN : TALLY_LEVEL, bursts ? "loss in bursts, held" : "loss",
                       json_at(intervals, "loss_percent"), population_loss(setup, way),
                       PERCENT_ROUNDING);
        /* An interval leaves out the instrument's error. */
        if (setup->calibrated || size == 0 || (way != WAY_ROUND_TRIP && link->far.offset))
            continue;
        json_object_foreach (json_at(intervals, "delay_ns"), statistic, pair)
            tally_interval(TALLY_LEVEL, statistic, pair,
                           population_delay(setup, way, size, statistic), DELAY_ROUNDING);
    }
}

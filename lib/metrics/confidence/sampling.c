#include "metrics/confidence/sampling.h"

#include <math.h>

#include "metrics/confidence/beta.h"
#include "metrics/meter_private.h"

/* The chance that one test sees bursts in independent packets. */
#define BURST_SIGNIFICANCE 0.001
#define MEAN_BATCHES 64
#define LEAST_BATCHES 8
/* With fewer losses, the batches' counts are too far from normal for an analysis of variance. */
#define FEW_LOSSES 100

/* The analysis of variance of one set of batches. */
struct batch_spread {
    double batches;
    double packets;
    double squares; /* the sum of packets * (the batch's mean - the mean)^2 */
};

static struct batch_spread spread_of(const struct batches *batches)
{
    const struct batch_total *end = batches->totals + batches->count;
    struct batch_spread spread = {0};
    double sum = 0;

    for (const struct batch_total *total = batches->totals; total < end; total++) {
        spread.batches += total->packets > 0;
        spread.packets += total->packets;
        sum += total->sum;
    }
    for (const struct batch_total *total = batches->totals; total < end; total++)
        if (total->packets > 0)
            spread.squares +=
                total->packets * pow(total->sum / total->packets - sum / spread.packets, 2);
    return spread;
}

/* Whether more pairs of losses share a batch than chance explains. */
static bool losses_pair_up(const struct batches *batches, double lost, double packets)
{
    double pairs = 0, chance = 0;

    for (unsigned i = 0; i < batches->count; i++) {
        pairs += batches->totals[i].sum * (batches->totals[i].sum - 1) / 2;
        chance += pow(batches->totals[i].packets / packets, 2);
    }
    return binomial_tail(pairs, lost * (lost - 1) / 2, chance) < BURST_SIGNIFICANCE;
}

/* Among independent packets, the share of the variance that lies between k batches of n packets in
 * all is Beta((k - 1) / 2, (n - k) / 2). */
static bool exceeds_chance(struct batch_spread spread, double variance)
{
    return spread.packets > spread.batches &&
           beta_cdf(1 - spread.squares / (spread.packets * variance),
                    (spread.packets - spread.batches) / 2,
                    (spread.batches - 1) / 2) < BURST_SIGNIFICANCE;
}

/* Tries every length of batch, since that of the bursts is unknown. `variance` is of one packet,
 * and `lost` is INFINITY for delays. */
static double factor_of_batches(struct batches batches, double variance, double lost, double level)
{
    struct batch_spread spreads[8];
    unsigned count = 0;
    bool bursty = false;

    for (; variance > 0 && batches.count >= LEAST_BATCHES / 2; batches_fold(&batches)) {
        struct batch_spread spread = spread_of(&batches);

        /* So few batches make a wide interval, and count only where the bursts are long: where the
         * last ones held a tenth of the variance. */
        if (spread.batches < 2 || (batches.count < LEAST_BATCHES && count > 0 &&
                                   spreads[count - 1].squares < 0.1 * spread.packets * variance))
            break;
        bursty |= exceeds_chance(spread, variance) &&
                  (lost >= FEW_LOSSES || losses_pair_up(&batches, lost, spread.packets));
        spreads[count++] = spread;
    }

    double factor = 1, normal = bursty ? student_quantile(level, INFINITY) : 0;

    /* The ratio of t to the normal quantile allows for the error of the factor itself. */
    for (unsigned i = 0; bursty && i < count; i++)
        factor = fmax(factor, spreads[i].squares / (spreads[i].batches - 1) / variance *
                                  pow(student_quantile(level, spreads[i].batches - 1) / normal, 2));
    return factor;
}

/* Gilbert's model, in which a loss period begins and ends with fixed chances. */
static double factor_of_periods(double periods, double lost, double sent)
{
    if (lost >= sent || binomial_tail(lost - periods, lost - 1, lost / sent) >= BURST_SIGNIFICANCE)
        return 1;
    return 2 / (periods / lost + periods / (sent - lost)) - 1;
}

double sampling_loss_factor(const struct meter *meter, enum direction direction, double level)
{
    const struct sample *sample = &meter->samples[direction];
    const struct figures *figures = &sample->summary.figures;
    double lost = (double)figures->packets.lost, sent = (double)figures->packets.sent;

    if (figures->packets.lost == COUNT_UNKNOWN || lost < 2)
        return 1;

    struct batches batches = loss_batches_all(&sample->loss_batches, figures->packets.sent);
    double share = lost / spread_of(&batches).packets;

    return fmin(sent, fmax(factor_of_periods((double)figures->loss.periods, lost, sent),
                           factor_of_batches(batches, share * (1 - share), lost, level)));
}

double sampling_delay_factor(const struct meter *meter, enum direction direction, double level)
{
    const struct sample *sample = &meter->samples[direction];

    return factor_of_batches(delay_batches_all(&sample->delay_batches),
                             pow(sample->summary.figures.delay.stddev, 2), INFINITY, level);
}

struct confidence_range sampling_mean(const struct meter *meter, enum direction direction,
                                      double level)
{
    const struct sample *sample = &meter->samples[direction];
    const struct delay_figures *delay = &sample->summary.figures.delay;
    struct batches batches = delay_batches_all(&sample->delay_batches);

    while (batches.count > MEAN_BATCHES)
        batches_fold(&batches);

    struct batch_spread spread = spread_of(&batches);
    if (spread.batches < 2)
        return (struct confidence_range){-INFINITY, INFINITY};

    double mean = (double)delay->mean.whole + delay->mean.fraction;
    double factor = sampling_delay_factor(meter, direction, level);
    double half = factor > 1 ? student_quantile(level, INFINITY) * delay->stddev * sqrt(factor)
                             : student_quantile(level, spread.batches - 1) *
                                   sqrt(spread.squares / (spread.batches - 1));

    half /= sqrt(spread.packets);
    return (struct confidence_range){mean - half, mean + half};
}

struct confidence_range sampling_delay_at(const struct meter *meter, enum direction direction,
                                          double rank)
{
    const struct sample *sample = &meter->samples[direction];
    const struct delay_figures *delay = &sample->summary.figures.delay;
    nanos_t top = histogram_value_at(&sample->delays.histogram, (uint64_t)rank);

    return (struct confidence_range){(double)time_max(top - (delay->resolution - 1), delay->min),
                                     (double)time_min(top, delay->max)};
}

struct confidence_range sampling_share(double count, double total, double level)
{
    double tail = (1 - level) / 2;

    return (struct confidence_range){
        count > 0 ? beta_quantile(tail, count, total - count + 1) : 0,
        count < total ? beta_quantile(1 - tail, count + 1, total - count) : 1,
    };
}

/* The highest rank r with P(Binomial(packets, share) >= r) >= chance, or 0. The search starts from
 * Bernstein's bound, within which lies all but 10^-9 of the distribution. */
static double highest_rank(double share, double packets, double chance)
{
    double reach = 7 * sqrt(packets * share * (1 - share)) + 15;
    double low = fmax(0, floor(packets * share - reach));
    double high = fmin(packets, ceil(packets * share + reach));

    while (low < high) {
        double middle = ceil((low + high) / 2);

        if (binomial_tail(middle, packets, share) >= chance)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

struct confidence_range sampling_ranks(double share, double packets, double factor, double level)
{
    double effective = floor(packets / factor), chance = (1 + level) / 2;
    /* The upper rank is the lower one of the same sample, counted from its top. */
    double below = highest_rank(share, effective, chance);
    double above = highest_rank(1 - share, effective, chance);

    return (struct confidence_range){
        below > 0 ? 1 + floor((below - 1) * packets / effective) : -INFINITY,
        above > 0 ? packets - floor((above - 1) * packets / effective) : INFINITY,
    };
}

#include "result/confidence.h"

#include <math.h>
#include <string.h>

#include "result/figures.h"
#include "result/json.h"
#include "result/registry/dns_stats.h"

#define DEFAULT_LEVEL 0.95
/* A sample that is worth fewer independent packets cannot tell how long its bursts last. */
#define LEAST_EFFECTIVE_PACKETS 10

static const struct confidence_range unbounded = {-INFINITY, INFINITY};

double confidence_level(const struct stream_result *stream)
{
    double level = stream->sla.confidence;

    return level > 0 && level < 1 ? level : DEFAULT_LEVEL;
}

/* A direction whose losses are not known apart takes the bursts of the round trip. */
static double loss_factor(const struct stream_result *stream, enum direction direction)
{
    const struct figures *figures = stream_figures(stream, direction);

    if (!figures || figures->packets.lost == COUNT_UNKNOWN)
        direction = stream_main_direction(stream);
    return stream_figures(stream, direction)
               ? sampling_loss_factor(stream->meter, direction, confidence_level(stream))
               : 1;
}

static struct confidence_range loss_range(double lost, double sent, double factor, double level)
{
    if (!(sent > 0))
        return unbounded;

    struct confidence_range share = sampling_share(lost / factor, sent / factor, level);
    return (struct confidence_range){100 * share.low, 100 * share.high};
}

struct confidence_range confidence_of_loss(const struct stream_result *stream,
                                           enum direction direction, double lost, double sent)
{
    return loss_range(lost, sent, loss_factor(stream, direction), confidence_level(stream));
}

/* A direction's delays: those that were timed, and those that could be anywhere in `possible`. */
struct delay_sample {
    const struct meter *meter;
    enum direction direction;
    double level;
    double factor;
    double timed;
    double unseen;
    struct confidence_range possible;
};

/* A true delay is from 0 to Tmax. A reflector's clock, in whichever way it is off, is off by no
 * more than the least delay that either direction shows. */
static struct confidence_range possible_delays(const struct stream_result *stream,
                                               enum direction direction)
{
    double least = stream_delay(stream, direction, "min");
    struct confidence_range range = {0, (double)stream->config.tmax};

    if (stream->config.kind == METER_REFLECTED && direction != DIRECTION_ROUND_TRIP) {
        range.low = -stream_delay(
            stream, direction == DIRECTION_REVERSE ? DIRECTION_ONE_WAY : DIRECTION_REVERSE, "min");
        range.high += least;
    }
    return (struct confidence_range){fmin(range.low, least),
                                     fmax(range.high, stream_delay(stream, direction, "max"))};
}

static struct delay_sample delay_sample_of(const struct stream_result *stream,
                                           enum direction direction)
{
    const struct figures *figures = stream_figures(stream, direction);
    struct delay_sample sample = {stream->meter, direction, .level = confidence_level(stream)};

    if (!figures || figures->packets.timed == 0)
        return sample;

    const struct packet_counts *packets = &figures->packets;
    uint64_t untimed = packets->untimed != COUNT_UNKNOWN
                           ? packets->untimed
                           : stream_main_figures(stream)->packets.untimed;

    sample.factor = sampling_delay_factor(stream->meter, direction, sample.level);
    sample.timed = (double)packets->timed;
    /* A DNS reply with an error is untimed because it has no delay, not because that is unknown. */
    sample.unseen =
        fmax(0, (double)untimed - (stream->dns ? (double)dns_stats_errors(stream->dns) : 0)) +
        (double)(known_or_zero(packets->undecided) + known_or_zero(packets->unattributed));
    sample.possible = possible_delays(stream, direction);
    return sample;
}

static struct confidence_range mean_range(const struct delay_sample *sample)
{
    struct confidence_range mean = sampling_mean(sample->meter, sample->direction, sample->level);
    double share = sample->unseen / (sample->timed + sample->unseen);

    return (struct confidence_range){
        (1 - share) * mean.low + share * sample->possible.low,
        (1 - share) * mean.high + share * sample->possible.high,
    };
}

/* The low end has every unseen delay below the timed ones, and the high end has them above. */
static struct confidence_range quantile_range(const struct delay_sample *sample, double share)
{
    struct confidence_range range =
        sampling_ranks(share, sample->timed + sample->unseen, sample->factor, sample->level);

    if (isfinite(range.low))
        range.low =
            range.low <= sample->unseen
                ? sample->possible.low
                : sampling_delay_at(sample->meter, sample->direction, range.low - sample->unseen)
                      .low;
    if (isfinite(range.high))
        range.high = range.high > sample->timed
                         ? sample->possible.high
                         : sampling_delay_at(sample->meter, sample->direction, range.high).high;
    return range;
}

static struct confidence_range delay_range(const struct delay_sample *sample, const char *statistic)
{
    if (sample->timed == 0)
        return unbounded;

    const struct delay_figures *delay =
        &meter_summary(sample->meter, sample->direction)->figures.delay;
    double percent = *statistic == 'p' ? sla_percentile(statistic) : 50;

    if (strcmp(statistic, "mean") == 0)
        return mean_range(sample);
    if (strcmp(statistic, "min") == 0)
        return (struct confidence_range){-INFINITY, (double)delay->min};
    if (strcmp(statistic, "max") == 0 || percent >= 100)
        return (struct confidence_range){(double)delay->max, INFINITY};
    return quantile_range(sample, percent / 100);
}

struct confidence_range confidence_of_delay(const struct stream_result *stream,
                                            enum direction direction, const char *statistic)
{
    struct delay_sample sample = delay_sample_of(stream, direction);

    sample.unseen = 0;
    return delay_range(&sample, statistic);
}

/* Where the direction of loss is unknown, it may have lost all that the round trip did, or none. */
static json_t *loss_json(const struct stream_result *stream, enum direction direction,
                         double factor)
{
    const struct packet_counts *packets = &stream_figures(stream, direction)->packets;
    bool unknown = packets->lost == COUNT_UNKNOWN;
    bool ambiguous = stream->config.kind == METER_REFLECTED && direction != DIRECTION_ROUND_TRIP &&
                     meter_reflector(stream->meter).split_ambiguous;
    const struct packet_counts *worst =
        unknown || ambiguous ? &stream_main_figures(stream)->packets : packets;
    double open = (double)(worst->undecided + worst->unattributed);
    double sent = (double)worst->sent + open, level = confidence_level(stream);
    double least =
        unknown || (ambiguous && direction == DIRECTION_REVERSE) ? 0 : (double)packets->lost;
    struct confidence_range range = loss_range((double)worst->lost + open, sent, factor, level);

    if (least != (double)worst->lost + open)
        range.low = loss_range(least, sent, factor, level).low;
    return json_pack("[oo]", json_rounded(range.low, 12), json_rounded(range.high, 12));
}

static json_t *bound_json(double nanos)
{
    return fabs(nanos) < 0x1p63 ? json_integer((json_int_t)nanos) : json_null();
}

static void add_delay(json_t *object, const struct delay_sample *sample, const char *statistic)
{
    struct confidence_range range = delay_range(sample, statistic);

    json_object_set_new(
        object, statistic,
        json_pack("[oo]", bound_json(floor(range.low)), bound_json(ceil(range.high))));
}

json_t *confidence_to_json(const struct stream_result *stream, enum direction direction)
{
    const struct statistics_wanted *wanted = &stream->config.wanted;
    struct delay_sample sample = delay_sample_of(stream, direction);
    double factor = loss_factor(stream, direction);
    json_t *delays = json_object();

    add_delay(delays, &sample, "median");
    add_delay(delays, &sample, "mean");
    for (unsigned i = 0; i < wanted->percentile_count; i++)
        add_delay(delays, &sample, figures_percentile_key(wanted->percentiles[i]).text);
    return json_pack("{so so so s{so so}}", "level_percent", json_rounded(100 * sample.level, 9),
                     "loss_percent", loss_json(stream, direction, factor), "delay_ns", delays,
                     "burst_factor", "loss", json_rounded(factor, 3), "delay",
                     json_rounded(fmax(1, sample.factor), 3));
}

void confidence_warn(const struct stream_result *stream, struct warnings *warnings)
{
    const struct sla_limits *sla = &stream->sla;
    bool losses = false, delays = false;

    for (enum direction d = 0; !isnan(sla->confidence) && d < DIRECTION_COUNT; d++) {
        const struct figures *figures = stream_figures(stream, d);

        if (!figures)
            continue;

        double of_loss = loss_factor(stream, d), of_delay = delay_sample_of(stream, d).factor;

        losses |= of_loss > 1 && (double)figures->packets.lost / of_loss < LEAST_EFFECTIVE_PACKETS;
        delays |=
            of_delay > 1 && (double)figures->packets.timed / of_delay < LEAST_EFFECTIVE_PACKETS;
    }
    if (losses || delays)
        warnings_add(
            warnings,
            "stream %s: %s in bursts, of which the run holds only a few, so the confidence "
            "intervals are wider and yet may miss; run for longer",
            stream->name,
            !delays  ? "losses come"
            : losses ? "losses and delays come"
                     : "delays come");
}

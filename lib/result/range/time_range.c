/* The range of a delay statistic (RFC 7679 5) or of a delay variation (RFC 5481 4.2).
 *
 * The true sample is the timed one, with each stamp's error, less the packets that may have been
 * late, and plus those that were not timed. Each doubt is added in turn, and the check is widened
 * by what it adds, so that an inconclusive verdict can name its cause. */
#include <math.h>
#include <string.h>

#include "metrics/delay/distribution.h"
#include "result/range/range.h"
#include "result/range/stamp_error.h"
#include "result/verdict/validity.h"

/* Untimed packets up to this share, lost at most this many in a row, are scattered. */
#define SCATTERED_SHARE 0.05
#define SCATTERED_LENGTH 8
/* How many of the fastest packets show the spread just above the minimum, for each one untimed. */
#define FLOOR_RANKS 20

/* Packets that may be in the true sample, each with a delay from low to high. */
struct untimed {
    double count;
    double low;
    double high;
    double high_sum;
};

/* What is known of the true sample. */
struct true_sample {
    struct stream_direction of;
    double timed;
    struct stamp_error error;
    double removable; /* of the timed ones, the slowest */
    double lows;      /* packets that may be added below them all, at `low` */
    double low;
    struct untimed bounded; /* and above them: at its `high`, or else at Tmax */
    double unbounded;
};

struct bounds {
    double low;
    double high;
};

static double ranked(const struct true_sample *sample, double rank)
{
    return (double)meter_ranked(sample->of.stream->meter, sample->of.direction,
                                (uint64_t)fmax(1, fmin(rank, sample->timed)));
}

static double tmax_of(const struct true_sample *sample)
{
    return (double)sample->of.stream->config.tmax;
}

/* If at most k of the r truly fastest packets were measured over e too high, then the true r-th
 * delay is at least the measured (r - k)-th less e. The worst error gives another bound. */
static double timed_at_least(const struct true_sample *sample, double rank)
{
    const struct stamp_error *error = &sample->error;
    double bin =
        (double)(stream_figures(sample->of.stream, sample->of.direction)->delay.resolution - 1);
    double low = fmax(ranked(sample, rank - stamp_error_outliers(error, rank)) - error->e,
                      ranked(sample, rank) - error->most_high);

    return rank > 1 && rank < sample->timed ? low - bin : low;
}

static double timed_at_most(const struct true_sample *sample, double rank)
{
    const struct stamp_error *error = &sample->error;
    double outliers = stamp_error_outliers(error, sample->timed - rank + 1);

    return fmin(ranked(sample, rank + outliers) + error->e, ranked(sample, rank) + error->most_low);
}

/* `upper` picks the upper of a median's two middle values. */
static double rank_of(const char *statistic, double count, bool upper)
{
    if (*statistic == 'p')
        return fmax(1, (double)percentile_rank(sla_percentile(statistic), (uint64_t)count));
    if (strcmp(statistic, "median") == 0)
        return upper ? floor(count / 2) + 1 : ceil(count / 2);
    return strcmp(statistic, "min") == 0 ? 1 : count;
}

static struct bounds rank_bounds(const struct true_sample *sample, const char *statistic,
                                 bool upper)
{
    const struct untimed *bounded = &sample->bounded;
    double kept = fmax(1, sample->timed - sample->removable);
    double least = rank_of(statistic, kept + sample->lows, upper) - sample->lows;
    double most = rank_of(statistic, sample->timed + bounded->count + sample->unbounded, upper);
    struct bounds bounds = {timed_at_least(sample, fmax(1, least)),
                            timed_at_most(sample, fmin(most, sample->timed))};

    if (least < 1)
        bounds.low = fmin(bounds.low, sample->low);
    if (most > sample->timed + bounded->count || sample->removable >= sample->timed)
        bounds.high = fmax(bounds.high, tmax_of(sample));
    else if (bounded->count > 0 && (most > sample->timed || bounds.high > bounded->high))
        /* The bounded packets lie at their `high` or below, so only the others push the rank up. */
        bounds.high =
            fmax(bounded->high,
                 timed_at_most(sample,
                               fmin(sample->timed,
                                    rank_of(statistic, sample->timed + sample->unbounded, upper))));
    return bounds;
}

static struct bounds mean_bounds(const struct true_sample *sample)
{
    const struct untimed *bounded = &sample->bounded;
    double mean = stream_delay(sample->of.stream, sample->of.direction, "mean");
    double low = mean - sample->error.mean_high, high = mean + sample->error.mean_low;
    double kept = fmax(0, sample->timed - sample->removable);
    double least = timed_at_least(sample, 1);

    if (sample->removable > 0)
        low = kept == 0 ? least
                        : fmax(fmin(least, low),
                               low - sample->removable *
                                         (timed_at_most(sample, sample->timed) - low) / kept);
    if (sample->lows > 0)
        low -= sample->lows * fmax(0, low - sample->low) / (kept + sample->lows);

    double bounded_high = fmin(bounded->high_sum, bounded->count * bounded->high);
    double excess = fmax(0, bounded_high - bounded->count * high) +
                    sample->unbounded * fmax(0, tmax_of(sample) - high);
    /* Not all of the bounded packets need be in the sample, so they do not water the others down.
     */
    if (sample->removable >= sample->timed)
        return (struct bounds){low, fmax(high, tmax_of(sample))};
    return (struct bounds){low, fmin(high + excess / (sample->timed + sample->unbounded +
                                                      (sample->unbounded > 0 ? 0 : bounded->count)),
                                     fmax(high, tmax_of(sample)))};
}

static struct bounds delay_bounds_of(const struct true_sample *sample, const char *statistic)
{
    if (strcmp(statistic, "mean") == 0)
        return mean_bounds(sample);

    struct bounds lower = rank_bounds(sample, statistic, false);
    struct bounds upper =
        strcmp(statistic, "median") == 0 ? rank_bounds(sample, statistic, true) : lower;
    return (struct bounds){(lower.low + upper.low) / 2, (lower.high + upper.high) / 2};
}

/* Widens the check to what the sample now allows. */
static void widen(const struct true_sample *sample, struct check *check, struct bounds *so_far,
                  enum cause cause, const char *text)
{
    struct bounds bounds = delay_bounds_of(sample, check->statistic);

    if (strcmp(check->metric, "pdv") == 0) {
        struct bounds least = delay_bounds_of(sample, "min");

        bounds = (struct bounds){fmax(0, bounds.low - least.high), bounds.high - least.low};
    }
    check_widen(check, fmax(0, so_far->low - bounds.low), fmax(0, bounds.high - so_far->high),
                cause, "%s", text);
    *so_far = (struct bounds){fmin(so_far->low, bounds.low), fmax(so_far->high, bounds.high)};
}

/* Why packets have no delay in the figures. */
struct untimed_kinds {
    struct untimed unstamped;  /* the tester missed a stamp */
    struct untimed unanswered; /* the reflector's numbers show that the request arrived */
    double unplaced;           /* of those two, the ones that nothing bounds */
    double dropped;
    double undecided;
    double unknown;    /* may have crossed this way in time */
    double late;       /* timed, but may have been late */
    double superseded; /* timed, but perhaps by a later copy */
};

static struct untimed untimed_of(struct stream_direction of, const struct delay_bounds *bounds,
                                 double count)
{
    double systematic = (double)of.stream->config.systematic_error[of.direction];
    double high = (double)bounds->high - systematic;

    count = fmax(0, fmin(count, (double)bounds->count));
    return (struct untimed){count, (double)bounds->low - systematic, high,
                            count < (double)bounds->count ? count * high
                                                          : bounds->high_sum - count * systematic};
}

/* Whether a request that may have been the last to arrive had no reply. */
static bool lost_near_the_end(const struct stream_result *stream)
{
    const struct direction_summary *summary = meter_summary(stream->meter, DIRECTION_ROUND_TRIP);
    double from = (double)meter_unseen(stream->meter, DIRECTION_ROUND_TRIP)->last_arrival -
                  2 * (double)summary->figures.delay.max;

    return meter_reflector(stream->meter).ends_unanswered ||
           summary->figures.loss.periods > summary->period_count ||
           (summary->period_count > 0 &&
            (double)summary->periods[summary->period_count - 1].time >= from);
}

static struct untimed_kinds untimed_kinds_of(struct stream_direction of)
{
    const struct meter *meter = of.stream->meter;
    const struct packet_counts *packets = &stream_figures(of.stream, of.direction)->packets;
    const struct figures *round_trip = stream_main_figures(of.stream);
    const struct unseen *unseen = meter_unseen(meter, of.direction);
    struct loss_evidence loss = loss_evidence_of(of);
    bool one_leg = of.direction != stream_main_direction(of.stream);
    struct reflector_summary reflector =
        one_leg ? meter_reflector(meter) : (struct reflector_summary){0};
    bool split = !one_leg || reflector.split == SPLIT_KNOWN;
    /* DNS replies with an error are left out of the delays on purpose. */
    double untimed = split ? (double)packets->untimed - (double)stream_set_apart(of.stream)
                           : (double)unseen->unstamped.count;
    struct untimed_kinds kinds = {
        /* A table does not have the times at which software handled its untimed packets. */
        .unstamped =
            untimed_of(of, &unseen->unstamped, of.stream->conditions.recorded ? untimed : 0),
        .unanswered = untimed_of(of, &unseen->unanswered, split ? untimed : 0),
        .dropped = loss.tester,
        .undecided = loss.undecided,
        .unknown = loss.unsure_lost,
        .late = fmin(loss.unsure_received, one_leg ? (double)round_trip->packets.late : INFINITY),
    };

    kinds.unplaced = fmax(0, untimed - kinds.unstamped.count - kinds.unanswered.count);
    /* The tester may have dropped the first copy of a packet, and timed the second. */
    if (round_trip->duplication.duplicates)
        kinds.superseded = doubt_drops_in(of.result, of.stream, of.direction);
    if (!one_leg)
        return kinds;

    double unanswered = (double)(round_trip->packets.lost - round_trip->packets.late);
    if (!split) {
        double error = stamp_error_of(of).most_high;

        kinds.unknown = (double)tmax_margins_within(&unseen->lost, error) + unsure_rows(of.stream);
        kinds.late = (double)tmax_margins_within(&unseen->received, error);
        kinds.dropped = doubt_all_losses(of.result, of.stream).cause
                            ? unanswered
                            : fmin(unanswered, doubt_drops_in(of.result, of.stream, of.direction));
    }
    /* A reply that did not come was not in time, unless the tester had stopped listening. */
    if (of.direction == DIRECTION_ONE_WAY)
        kinds.unknown += split ? loss.unattributed : unanswered - kinds.dropped;
    else
        kinds.unknown += fmin(split ? loss.unattributed : INFINITY,
                              reflector.late_requests
                                  ? unanswered * (1 + reflector.saw_copies)
                                  : (double)meter_unseen(meter, DIRECTION_ROUND_TRIP)->cut_off);
    /* A path that reorders may hold its last request until another comes, or for long after Tmax.
     */
    if (of.direction == DIRECTION_REVERSE && round_trip->reordering.reordered &&
        lost_near_the_end(of.stream))
        kinds.unknown = fmax(kinds.unknown, 1);
    if (of.direction == DIRECTION_ONE_WAY && reflector.saw_copies)
        kinds.superseded +=
            split ? (double)(stream_figures(of.stream, DIRECTION_ONE_WAY)->duplication.replicated +
                             stream_figures(of.stream, DIRECTION_REVERSE)->packets.lost)
                  : (double)packets->timed;
    /* Without the numbers, a reply to a copy cannot be told from a copy of a reply. */
    if (of.direction == DIRECTION_REVERSE && !split && round_trip->duplication.duplicates)
        kinds.unknown += (double)round_trip->duplication.duplicates;
    return kinds;
}

static double untimed_total(const struct untimed_kinds *kinds)
{
    return kinds->unstamped.count + kinds->unanswered.count + kinds->unplaced + kinds->dropped +
           kinds->undecided + kinds->unknown;
}

double range_untimed(struct stream_direction of)
{
    struct untimed_kinds kinds = untimed_kinds_of(of);

    return untimed_total(&kinds);
}

/* The least delay that an untimed packet is taken to have had. A few that are scattered among the
 * timed ones met the same path, so they lie no further below the minimum than the fastest timed
 * ones lie above it. Of any others, only 0 is certain. */
static double floor_of(const struct true_sample *sample, double untimed)
{
    uint64_t longest = stream_main_figures(sample->of.stream)->loss.length_max;

    if (untimed > SCATTERED_SHARE * sample->timed || known_or_zero(longest) > SCATTERED_LENGTH)
        return 0;
    return fmax(0,
                2 * timed_at_least(sample, 1) - timed_at_most(sample, FLOOR_RANKS * (1 + untimed)));
}

static void add_untimed(struct true_sample *sample, struct untimed untimed)
{
    if (untimed.count == 0)
        return;
    sample->low = sample->lows > 0 ? fmin(sample->low, untimed.low) : untimed.low;
    sample->lows += untimed.count;
    if (untimed.high >= tmax_of(sample) && untimed.high_sum >= untimed.count * tmax_of(sample)) {
        sample->unbounded += untimed.count;
        return;
    }
    untimed.high = fmin(untimed.high + sample->error.most_low, tmax_of(sample));
    sample->bounded.high =
        sample->bounded.count > 0 ? fmax(sample->bounded.high, untimed.high) : untimed.high;
    sample->bounded.count += untimed.count;
    sample->bounded.high_sum += untimed.high_sum + untimed.count * sample->error.mean_low;
}

/* Under reordering, a missing number may belong to a request outside its gap. */
static struct untimed allow_for_reordering(const struct true_sample *sample,
                                           struct untimed unanswered)
{
    const struct figures *figures = stream_figures(sample->of.stream, sample->of.direction);
    double spread = (double)figures->delay.pdv_max * (1 + 50 / sample->timed);

    unanswered.low -= sample->error.most_high;
    if (known_or_zero(figures->reordering.reordered) +
                meter_unseen(sample->of.stream->meter, sample->of.direction)->displaced ==
            0 &&
        !meter_reflector(sample->of.stream->meter).saw_copies)
        return unanswered;
    unanswered.low = fmin(unanswered.low - spread, (double)figures->delay.min - spread);
    unanswered.high = fmax(unanswered.high, (double)figures->delay.max) + spread;
    unanswered.high_sum = fmax(unanswered.high_sum, unanswered.count * (double)figures->delay.max) +
                          unanswered.count * spread;
    return unanswered;
}

static void widen_by_untimed(struct true_sample *sample, struct check *check, struct bounds *so_far)
{
    struct untimed_kinds kinds = untimed_kinds_of(sample->of);
    double floor = floor_of(sample, untimed_total(&kinds));
    bool one_leg = sample->of.direction != stream_main_direction(sample->of.stream);
    enum cause unsure = one_leg ? CAUSE_DIRECTION_UNKNOWN : CAUSE_ERROR_BAR;
    struct doubt all = doubt_all_losses(sample->of.result, sample->of.stream);
    char text[sizeof(check->doubts[0].text)];

    kinds.unstamped.low = floor;
    if (kinds.unanswered.count > 0)
        kinds.unanswered = allow_for_reordering(sample, kinds.unanswered);
    kinds.unanswered.low = fmax(kinds.unanswered.low, floor);

    const struct {
        struct untimed untimed;
        enum cause cause;
        const char *why;
    } steps[] = {
        {kinds.unstamped, CAUSE_STAMPS_MISSING, "the tester could not stamp them"},
        {kinds.unanswered, CAUSE_REPLIES_MISSING, "their replies were lost"},
        {{kinds.unplaced, floor, INFINITY, INFINITY},
         one_leg ? CAUSE_REPLIES_MISSING : CAUSE_STAMPS_MISSING,
         "a stamp or a reply is missing"},
        {{kinds.dropped, floor, INFINITY, INFINITY},
         all.cause ? all.cause : CAUSE_TESTER_DROPS,
         "the tester itself may have lost them"},
        {{kinds.undecided, floor, INFINITY, INFINITY},
         CAUSE_INCOMPLETE,
         "they were still under way"},
        {{kinds.unknown, floor, INFINITY, INFINITY},
         unsure,
         one_leg ? "they may have crossed this way within Tmax"
                 : "they came too near Tmax to count"},
    };
    for (size_t i = 0; i < sizeof(steps) / sizeof(*steps); i++) {
        if (steps[i].untimed.count == 0)
            continue;
        add_untimed(sample, steps[i].untimed);
        snprintf(text, sizeof(text),
                 "%.0f packets are not timed, as %s, and may have taken up to %s",
                 steps[i].untimed.count, steps[i].why,
                 unit_text(fmin(steps[i].untimed.high, tmax_of(sample)), UNIT_NS).text);
        widen(sample, check, so_far, steps[i].cause, text);
    }
    if (kinds.late > 0) {
        sample->removable = kinds.late;
        widen(sample, check, so_far, unsure,
              "the slowest packets may have been later than Tmax, and so lost");
        if (kinds.late >= sample->timed)
            check_void(check, unsure, "no packet is known to have come within Tmax");
    }
    if (kinds.superseded > 0) {
        /* Each is taken out, and one that is no slower put in its place. */
        double count = fmin(kinds.superseded, sample->timed - 1),
               least = fmax(0, 2 * timed_at_least(sample, 1) - ranked(sample, sample->timed));

        sample->removable =
            fmin(sample->removable + count, fmax(sample->removable, sample->timed - 1));
        sample->low = sample->lows > 0 ? fmin(sample->low, least) : least;
        sample->lows += kinds.superseded;
        widen(sample, check, so_far, CAUSE_REPLIES_MISSING,
              "packets were duplicated, and some may be timed by a later copy");
    }
}

static void doubt_clocks(struct stream_direction of, const struct stamp_error *error,
                         struct check *check)
{
    /* A calibration leaves 2.5% of the delays more than e too low, so there it takes a median. */
    const char *statistic = error->tail > 0 ? "median" : "min";
    double least = stream_delay(of.stream, of.direction, statistic);

    if (of.stream->two_clocks && of.direction != DIRECTION_ROUND_TRIP)
        least = fmin(stream_delay(of.stream, DIRECTION_ONE_WAY, statistic),
                     stream_delay(of.stream, DIRECTION_REVERSE, statistic));
    if (!error->bounded)
        check_void(check, CAUSE_CLOCKS,
                   "the clocks of the two ends are not synchronized%s; synchronize them, or set "
                   "the limit on the round trip",
                   strcmp(check->metric, "pdv") == 0 ? ", and may drift apart" : "");
    else if (least + error->e < 0)
        check_void(check, CAUSE_CLOCKS,
                   "a delay of %s shows that a clock or the calibration is off",
                   unit_text(least, UNIT_NS).text);
    if (known_or_zero(of.result->faults.clock_faults) > 0)
        check_void(check, CAUSE_CLOCKS, "a NIC's clock stepped or stopped during the run");
}

void range_of_time(struct stream_direction of, struct check *check)
{
    struct true_sample sample = {of, (double)stream_figures(of.stream, of.direction)->packets.timed,
                                 .error = stamp_error_of(of)};
    char text[sizeof(check->doubts[0].text)];

    check->value = stream_delay(of.stream, of.direction, check->statistic);
    if (strcmp(check->metric, "pdv") == 0)
        check->value -= stream_delay(of.stream, of.direction, "min");
    if (isnan(check->value))
        return;
    doubt_clocks(of, &sample.error, check);

    struct bounds so_far = {check->value, check->value};
    nanos_t bin = stream_figures(of.stream, of.direction)->delay.resolution;
    snprintf(text, sizeof(text), "the limit lies within the error, which is ±%s for one delay%s",
             unit_text(sample.error.e, UNIT_NS).text, bin > 1 ? ", or within one bin" : "");
    widen(&sample, check, &so_far, CAUSE_ERROR_BAR, text);
    widen_by_untimed(&sample, check, &so_far);
    doubt_stalls(check, of.stream, of.direction);
}

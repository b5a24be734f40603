#include "compare.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "population.h"
#include "rates.h"
#include "result/json.h"
#include "tally.h"

/* In real time, the fit of the NIC's clock rounds each stamp. */
#define FIT_ROUNDING 4
#define MOST_STREAMS 4

static void stream_truth_take(struct stream_truth *truth, const struct comparison *comparison,
                              struct selection selection, nanos_t t0)
{
    const struct setup *setup = comparison->setup;

    *truth = (struct stream_truth){setup, comparison->history, selection, .t0 = t0};
    for (enum way way = 0; way < WAY_COUNT; way++)
        true_sample_take(&truth->ways[way], truth->history, selection, way, setup->tmax,
                         setup->has_reflector);
}

static void stream_truth_free(struct stream_truth *truth)
{
    for (enum way way = 0; way < WAY_COUNT; way++)
        true_sample_free(&truth->ways[way]);
}

/* Whether an error in the stamps can put a packet on the other side of Tmax. */
static bool has_delay_near_tmax(const struct comparison *comparison,
                                const struct stream_truth *truth)
{
    double error = (double)setup_stamp_error(truth->setup) + comparison->real_time * FIT_ROUNDING;

    for (enum way way = 0; error > 0 && way < WAY_COUNT; way++)
        for (size_t i = 0; i < truth->ways[way].count; i++)
            if (fabs((double)truth->ways[way].fates[i].transit - (double)truth->setup->tmax) <=
                error)
                return true;
    return false;
}

static bool is_disguised(const struct stream_truth *truth, const json_t *stream, enum way way)
{
    return way != WAY_ROUND_TRIP &&
           directions_are_disguised(truth, json_number_at(stream, "round_trip.duplicates"));
}

static struct true_value value_of(const struct comparison *comparison,
                                  const struct stream_truth *truth, const json_t *stream,
                                  enum way way, enum figure figure, const char *statistic)
{
    const struct setup *setup = comparison->setup;
    const struct sim_far_options *far = &setup->sim.link.far;
    bool is_time = figure == FIGURE_DELAY || figure == FIGURE_PDV;
    bool near_tmax = has_delay_near_tmax(comparison, truth);
    double exact = true_figure(truth, way, figure, statistic);
    double rounding = is_time && comparison->real_time ? FIT_ROUNDING : 0;
    struct true_value value = {.low = exact - rounding, .high = exact + rounding};

    if (near_tmax || (is_time && (setup->calibrated || setup_stamp_error(setup) > 0))) {
        value.promise = setup->calibrated ? PROMISE_AT_LEVEL : PROMISE_NONE;
        value.reach = near_tmax ? INFINITY : 4 * (double)(setup_stamp_error(setup) + far->tick + 1);
    }
    if (is_disguised(truth, stream, way))
        value.promise = PROMISE_NONE;
    return value;
}

static int index_of(const char *name, const char *const *names, int count)
{
    while (count-- > 0 && strcmp(name, names[count]) != 0)
        continue;
    return count;
}

/* Of two directions, the one that a limit on each stands or falls by. */
static struct true_value worse_of(struct true_value a, struct true_value b, bool is_floor)
{
    double (*worse)(double, double) = is_floor ? fmin : fmax;

    return (struct true_value){worse(a.low, b.low), worse(a.high, b.high),
                               a.promise > b.promise ? a.promise : b.promise,
                               fmax(a.reach, b.reach)};
}

static void compare_stream_check(const struct comparison *comparison,
                                 const struct stream_truth *truth, const json_t *stream,
                                 const json_t *check, struct standing *standing)
{
    const char *direction = json_text_at(check, "direction", "?");
    const char *statistic = json_text_at(check, "statistic", "");
    int figure = index_of(json_text_at(check, "metric", "?"), figure_names, FIGURE_COUNT);
    int way = index_of(direction, way_names, WAY_COUNT);

    if (figure < 0)
        return;

    /* A check of no single direction is of the worse one. */
    struct true_value value =
        way >= 0 ? value_of(comparison, truth, stream, way, figure, statistic)
                 : worse_of(value_of(comparison, truth, stream, WAY_FORWARD, figure, statistic),
                            value_of(comparison, truth, stream, WAY_REVERSE, figure, statistic),
                            figure == FIGURE_AVAILABILITY);

    compare_check(comparison, check, direction, value, standing);
}

static bool is_decisive(const json_t *verdict)
{
    return json_text_is(verdict, "outcome", "pass") || json_text_is(verdict, "outcome", "fail");
}

static const char *first_reason(const json_t *verdict)
{
    return json_string_value(json_array_get(json_at(verdict, "reasons"), 0)) ?: "no reason";
}

/* The third assertion. */
static void compare_decision(const struct comparison *comparison, const struct stream_truth *truth,
                             const json_t *verdict)
{
    const struct setup *setup = comparison->setup;
    const char *detail = is_decisive(verdict) ? NULL : first_reason(verdict);
    unsigned found[CLEARLY_BROKEN + 1] = {0};

    /* A table does not say for how long its run listened, so its losses may settle less. */
    if (one_direction_surely_fails(truth) && strcmp(setup->source, "analyze csv") != 0) {
        tally_add(TALLY_COUNT, "verdicts on both directions that the round trip's loss settles",
                  NULL);
        if (!json_text_is(verdict, "outcome", "fail"))
            report_failure(comparison, "no fail, though the round trip's loss settles it",
                           "the round trip truly lost %g%%; %s",
                           true_loss(&truth->ways[WAY_ROUND_TRIP]), first_reason(verdict));
    }
    if (!path_is_ordinary(setup))
        return;
    for (enum way way = 0; way < WAY_COUNT; way++)
        for (enum figure figure = 0; setup->judged[way] && figure < FIGURE_COUNT; figure++)
            if (!isnan(setup->limits[figure].value))
                found[clearance_of(truth, way, figure)]++;
    tally_add(TALLY_SHOWN, "decisive on ordinary paths, wherever the limits lie", detail);
    if (found[CLEARLY_BROKEN] || !found[NEAR_LIMIT])
        tally_add(TALLY_SHOWN,
                  "decisive on ordinary paths, well clear of the limits, settled or not", detail);
    if (!found[CLEARLY_BROKEN] && (found[NEAR_LIMIT] || found[UNSETTLED]))
        return;
    tally_add(TALLY_DECISIVE, "on ordinary paths, well clear of limits that evidence settles",
              detail);
    tally_add(TALLY_SHOWN,
              setup->judged[WAY_ROUND_TRIP] || !setup->has_reflector
                  ? "decisive where they must be: whole paths"
              : setup->declared_stateful
                  ? "decisive where they must be: directions, declared stateful"
                  : "decisive where they must be: directions, not declared stateful",
              detail);
}

static void expect_figure(const struct comparison *comparison, const json_t *figures,
                          const char *key, double truth, double rounding)
{
    double stated = json_number_at(figures, key);

    if (isnan(truth) ? !isnan(stated) : !(fabs(stated - truth) <= rounding))
        report_failure(comparison, "a one-way figure is not exact", "%s is truly %.15g, not %.15g",
                       key, truth, stated);
}

/* A faultless tester sees all of a one-way path, so there the oracle and the meter check each
 * other. */
static void compare_exactly(const struct comparison *comparison, const struct stream_truth *truth,
                            const json_t *stream)
{

    const struct setup *setup = comparison->setup;
    const struct true_sample *sample = &truth->ways[WAY_FORWARD];
    const json_t *figures = json_at(stream, "one_way");
    double rounding = comparison->real_time ? FIT_ROUNDING : 0.001;
    const char *statistic;
    json_t *stated;
    char key[32];

    if (setup->has_reflector || setup->has_loopback || setup->interrupted || setup->calibrated ||
        setup_stamp_error(setup) > 0 || setup_tester_is_faulty(setup) ||
        setup->tmax > setup->tmax_of_run || has_delay_near_tmax(comparison, truth) ||
        (comparison->real_time && json_number_at(figures, "untimed") > 0))
        return;
    tally_add(TALLY_COUNT, "one-way samples whose figures must be exact", NULL);
    expect_figure(comparison, figures, "sent", (double)sample->count, 0);
    expect_figure(comparison, figures, "lost", (double)sample->lost, 0);
    /* A table orders by stamps, which cannot tell a packet from the one that just overtook it. */
    if (!comparison->real_time || !setup->from_table)
        expect_figure(comparison, figures, "reordered", (double)true_reordered(sample), 0);
    json_object_foreach (json_at(figures, "delay_ns"), statistic, stated) {
        snprintf(key, sizeof key, "delay_ns.%s", statistic);
        if (strcmp(statistic, "stddev") != 0)
            expect_figure(comparison, figures, key, true_delay(sample, statistic), rounding);
    }
    expect_figure(comparison, figures, "pdv_ns.max", true_pdv(sample, "max"), rounding);
}

/* The bounds that a direction states beside its figures, whether it is judged or not. They count
 * the tester's own faults as the path's, and rest on the run's own Tmax. */
static void compare_bounds(const struct comparison *comparison, const struct stream_truth *truth,
                           const json_t *stream, enum way way)
{
    static const struct {
        enum figure figure;
        const char *key;
        double sign; /* 1 for an upper bound */
    } bounds[] = {
        {FIGURE_LOSS, "loss_percent_at_most", 1},
        {FIGURE_AVAILABILITY, "availability.percent_at_most", 1},
        {FIGURE_AVAILABILITY, "availability.percent_at_least", -1},
    };
    const struct setup *setup = comparison->setup;
    char kind[80];

    if (setup_tester_is_faulty(setup) || setup->tmax > setup->tmax_of_run)
        return;
    for (size_t i = 0; i < sizeof bounds / sizeof *bounds; i++) {
        double stated = json_number_at(json_at(stream, way_names[way]), bounds[i].key);

        if (isnan(stated))
            continue;

        struct true_value value = value_of(comparison, truth, stream, way, bounds[i].figure, "");

        if (value.promise != PROMISE_ALWAYS || !(bounds[i].sign * (value.low - stated) > 1e-9))
            continue;
        snprintf(kind, sizeof kind, "%s.%s is no bound", way_names[way], bounds[i].key);
        report_failure(comparison, kind, "it is %.12g, and the truth %.12g", stated, value.low);
    }
}

static struct standing compare_stream(const struct comparison *comparison,
                                      const struct stream_truth *truth, const json_t *stream)
{
    const struct setup *setup = comparison->setup;
    const json_t *verdict = json_at(stream, "verdict"), *check;
    struct standing standing = {0};
    size_t index;

    compare_exactly(comparison, truth, stream);
    compare_intervals(comparison, stream);
    for (enum way way = 0; way < WAY_COUNT; way++)
        compare_bounds(comparison, truth, stream, way);
    if (!verdict)
        return standing;
    json_array_foreach (json_at(verdict, "checks"), index, check)
        compare_stream_check(comparison, truth, stream, check, &standing);

    /* From the command's own limits, so that one which is left unchecked is noticed. */
    for (enum way way = 0; way < WAY_COUNT; way++) {
        for (enum figure figure = 0; setup->judged[way] && figure < FIGURE_COUNT; figure++) {
            const struct limit *limit = &setup->limits[figure];

            if (!isnan(limit->value))
                standing_add(&standing,
                             value_of(comparison, truth, stream, way, figure, limit->statistic),
                             limit->value, figure == FIGURE_AVAILABILITY);
        }
    }
    compare_outcome(comparison, verdict, &standing);
    tally_add(TALLY_SHOWN, "decisive on any path",
              is_decisive(verdict) ? NULL : first_reason(verdict));
    if (!comparison->real_time && !setup->with_confidence)
        compare_decision(comparison, truth, verdict);
    return standing;
}

static struct true_value rate_of(const struct stream_truth *truths, const json_t *step,
                                 enum way way)
{
    const json_t *streams = json_at(step, "streams");
    size_t count = json_array_size(streams);
    struct true_value rate =
        true_information_rate(truths, count, way, json_nanos_at(step, "duration_ns"));

    for (size_t i = 0; i < count; i++)
        if (is_disguised(&truths[i], json_array_get(streams, i), way))
            rate.promise = PROMISE_NONE;
    return rate;
}

/* A check that names no direction is of those that sla_direction names. */
static void compare_rate(const struct comparison *comparison, const struct stream_truth *truths,
                         const json_t *step, const json_t *check, struct standing *standing)
{
    const bool *judged = comparison->setup->judged;
    bool is_floor = json_text_is(check, "bound", "min");
    int named = index_of(json_text_at(check, "direction", ""), way_names, WAY_COUNT);
    struct true_value asked = {.low = NAN, .high = NAN};

    for (enum way way = 0; way < WAY_COUNT; way++)
        if (judged[way])
            asked = worse_of(asked, rate_of(truths, step, way), is_floor);
    if (named >= 0)
        compare_check(comparison, check, way_names[named], rate_of(truths, step, named), standing);
    else
        compare_check(comparison, check, judged[WAY_ROUND_TRIP] ? "round_trip" : "directed", asked,
                      standing);
    standing_add(standing, asked, json_number_at(check, "limit"), is_floor);
}

static unsigned port_of(const json_t *stream)
{
    return (unsigned)json_integer_value(json_at(stream, "type_p.src_port"));
}

static struct standing compare_step(const struct comparison *comparison, const json_t *step)
{
    struct stream_truth truths[MOST_STREAMS];
    struct standing standing = {0};
    nanos_t t0 = json_instant_at(step, "t0");
    const json_t *streams = json_at(step, "streams"), *item;
    size_t index;

    if (json_array_size(streams) > MOST_STREAMS)
        abort();
    json_array_foreach (streams, index, item) {
        stream_truth_take(&truths[index], comparison,
                          history_select(comparison->history, port_of(item), t0 - MICROSECOND), t0);
        standing_merge(&standing, compare_stream(comparison, &truths[index], item));
    }
    json_array_foreach (json_at(step, "verdict.checks"), index, item)
        if (json_text_is(item, "metric", "information_rate"))
            compare_rate(comparison, truths, step, item, &standing);
    compare_outcome(comparison, json_at(step, "verdict"), &standing);
    for (size_t i = 0; i < json_array_size(streams); i++)
        stream_truth_free(&truths[i]);
    return standing;
}

static struct standing compare_trial(const struct comparison *comparison, const json_t *stream,
                                     struct selection selection, nanos_t t0)
{
    struct stream_truth truth;

    stream_truth_take(&truth, comparison, selection, t0);

    struct standing standing = compare_stream(comparison, &truth, stream);

    stream_truth_free(&truth);
    return standing;
}

/* A scenario has one frame size, whose last trial is that of the latency. */
static struct standing compare_size(const struct comparison *comparison, const json_t *size)
{
    const json_t *stream = json_array_get(json_at(size, "streams"), 0), *check;
    struct selection last = history_select(comparison->history, 0, NANOS_NEVER);
    struct standing standing = {0};
    size_t index;

    if (json_at(size, "latency") && !comparison->setup->interrupted)
        standing = compare_trial(comparison, stream, last,
                                 comparison->history->packets[0][last.first].entry.time);
    else
        standing.may_break = json_at(stream, "verdict") != NULL;
    json_array_foreach (json_at(size, "verdict.checks"), index, check) {
        if (!json_text_is(check, "metric", "throughput"))
            continue;

        struct true_value truth = true_throughput(comparison->setup, comparison->history);

        compare_check(comparison, check, "device", truth, &standing);
        standing_add(&standing, truth, json_number_at(check, "limit"), true);
    }
    compare_outcome(comparison, json_at(size, "verdict"), &standing);
    return standing;
}

static void compare_status(const struct comparison *comparison, const json_t *result, int status)
{
    const char *outcome = json_text_at(result, "verdict.outcome", "pass");
    int expected = strcmp(outcome, "pass") == 0   ? STATUS_OK
                   : strcmp(outcome, "fail") == 0 ? STATUS_SLA_FAILED
                                                  : STATUS_INCONCLUSIVE;

    if (status != expected && !(comparison->setup->interrupted && status == STATUS_INTERRUPTED))
        report_failure(comparison, "wrong exit status", "%d for %s", status, outcome);
}

void compare_result(const struct comparison *comparison, const json_t *result, int status)
{
    const json_t *stream = json_array_get(json_at(result, "streams"), 0), *item;
    struct standing standing = {0};
    size_t index;

    if (stream)
        standing = compare_trial(comparison, stream,
                                 (struct selection){.end = comparison->history->counts[0]},
                                 json_instant_at(result, "t0"));
    json_array_foreach (json_at(result, "steps"), index, item)
        standing_merge(&standing, compare_step(comparison, item));
    json_array_foreach (json_at(result, "frame_sizes"), index, item)
        standing_merge(&standing, compare_size(comparison, item));
    compare_outcome(comparison, json_at(result, "verdict"), &standing);
    compare_status(comparison, result, status);
    if (!json_at(result, "verdict") && standing.may_break)
        report_failure(comparison, "no verdict", "the command has limits");
}

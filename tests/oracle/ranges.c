#include "ranges.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>

#include "result/json.h"
#include "tally.h"

/* A result rounds times and rates to 3 decimals, and shares to 12. */
#define ROUNDING 0.001
#define PERCENT_ROUNDING 1e-9

void report_failure(const struct comparison *comparison, const char *kind, const char *format, ...)
{
    char name[96], detail[512];
    va_list arguments;

    snprintf(name, sizeof name, "%s: %s", comparison->setup->source, kind);
    va_start(arguments, format);
    vsnprintf(detail, sizeof detail, format, arguments);
    va_end(arguments);
    tally_add(TALLY_FAILURE, name, detail);
}

static bool breaks(double value, double limit, bool is_floor)
{
    return is_floor ? value < limit - PERCENT_ROUNDING : value > limit + PERCENT_ROUNDING;
}

void standing_add(struct standing *standing, struct true_value truth, double limit, bool is_floor)
{
    double room = truth.promise == PROMISE_NONE       ? INFINITY
                  : truth.promise == PROMISE_AT_LEVEL ? truth.reach
                                                      : 0;
    double best = is_floor ? truth.high + room : truth.low - room;
    double worst = is_floor ? truth.low - room : truth.high + room;

    standing->broken |= breaks(best, limit, is_floor);
    /* An error in the stamps can give a figure to a sample whose packets were all truly late. */
    standing->may_break |= isnan(worst) ? room > 0 : breaks(worst, limit, is_floor);
}

void standing_merge(struct standing *into, struct standing from)
{
    into->broken |= from.broken;
    into->may_break |= from.may_break;
    into->disproved |= from.disproved;
}

/* How far the range is from holding the truth. fmax() passes over a bound that is null. */
static double miss_of(const json_t *check, struct true_value truth)
{
    double rounding = json_text_is(check, "unit", "percent") ? PERCENT_ROUNDING : ROUNDING;

    return fmax(0, fmax(json_number_at(check, "low") - truth.high - rounding,
                        truth.low - json_number_at(check, "high") - rounding));
}

/* What is wrong with a check, or NULL. */
static const char *fault_of(const json_t *check, struct true_value truth)
{
    struct standing standing = {0};
    bool passes = json_text_is(check, "outcome", "pass");
    bool fails = json_text_is(check, "outcome", "fail");

    if (isnan(truth.low))
        return passes || fails ? "VERDICT on an undefined figure" : NULL;
    standing_add(&standing, (struct true_value){.low = truth.low, .high = truth.high},
                 json_number_at(check, "limit"), json_text_is(check, "bound", "min"));
    if (passes && standing.broken)
        return "FALSE PASS";
    if (fails && !standing.may_break)
        return "FALSE FAIL";
    return miss_of(check, truth) > 0 ? "range misses" : NULL;
}

static void describe(char *text, size_t size, const json_t *check, const char *direction,
                     struct true_value truth)
{
    char upto[40] = "";

    if (truth.high > truth.low)
        snprintf(upto, sizeof upto, " to %.12g", truth.high);
    snprintf(text, size, "%s %s %s is truly %.12g%s %s; range %.12g to %.12g, limit %.12g, %s",
             direction, json_text_at(check, "metric", "?"), json_text_at(check, "statistic", "-"),
             truth.low, upto, json_text_at(check, "unit", ""), json_number_at(check, "low"),
             json_number_at(check, "high"), json_number_at(check, "limit"),
             json_text_at(check, "outcome", "?"));
}

/* Jitter hides an error bar that is too short, so paths without it are counted apart. */
static bool noise_dominates(const struct setup *setup)
{
    const struct sim_link_options *link = &setup->sim.link;

    return link->stamp_noise > link->paths[0].jitter && link->stamp_noise > link->paths[1].jitter;
}

void compare_check(const struct comparison *comparison, const json_t *check, const char *direction,
                   struct true_value truth, struct standing *standing)
{
    const char *metric = json_text_at(check, "metric", "?"), *fault = fault_of(check, truth);
    char name[96], detail[400];

    if (fault || comparison->verbose)
        describe(detail, sizeof detail, check, direction, truth);
    if (comparison->verbose)
        printf("%s: %s\n", comparison->setup->source, detail);
    tally_add(TALLY_COUNT, truth.promise == PROMISE_NONE ? "ranges that promise nothing" : "ranges",
              NULL);
    if (truth.promise == PROMISE_NONE)
        return;
    if (truth.promise == PROMISE_AT_LEVEL && miss_of(check, truth) <= truth.reach) {
        if (json_text_is(check, "unit", "ns"))
            snprintf(name, sizeof name, "%s %s%s", metric, json_text_at(check, "statistic", "?"),
                     noise_dominates(comparison->setup) ? ", where noise exceeds jitter" : "");
        else
            snprintf(name, sizeof name, "%s, with a delay near Tmax", metric);
        tally_add(TALLY_LEVEL, name, fault ? detail : NULL);
    } else if (fault) {
        snprintf(name, sizeof name, "%s %s: %s", direction, metric, fault);
        report_failure(comparison, name, "%s", detail);
        standing->disproved = true;
    }
}

void compare_outcome(const struct comparison *comparison, const json_t *verdict,
                     struct standing *standing)
{
    bool false_pass = json_text_is(verdict, "outcome", "pass") && standing->broken;
    bool false_fail = json_text_is(verdict, "outcome", "fail") && !standing->may_break;

    if (standing->disproved || !(false_pass || false_fail))
        return;
    report_failure(comparison,
                   false_pass ? "whole verdict: FALSE PASS" : "whole verdict: FALSE FAIL",
                   "the truth %s", false_pass ? "breaks a limit" : "keeps every limit");
    standing->disproved = true;
}

#include "result/verdict/check.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "result/json.h"

/* 10 of 10000 is within 0.1%, however the two were rounded. */
#define ROUNDING 1e-13

/* A result's percentages have 12 decimals, and what is left of one must not exceed a limit of 0. */
#define PERCENT_ROUNDING 2e-12

static const char *const unit_names[] = {"ns", "percent", "bps", "pps"};

struct short_text unit_text(double value, enum unit unit)
{
    static const char *const prefixes[] = {"", "k", "M", "G"};
    struct short_text out = {"-"};
    unsigned prefix = 0;

    if (!isfinite(value))
        return out;
    if (unit == UNIT_NS)
        return fabs(value) < 0x1p62 ? nanos_text(llround(value)) : out;
    if (unit == UNIT_PERCENT) {
        /* Nearly all must not read as all. */
        snprintf(out.text, sizeof(out.text), "%.*g%%", value > 99.99 && value < 100 ? 10 : 6,
                 value);
        return out;
    }
    for (; prefix < 3 && fabs(value) >= 1000; prefix++)
        value /= 1000;
    snprintf(out.text, sizeof(out.text), "%.6g%s%s", value, prefixes[prefix], unit_names[unit]);
    return out;
}

struct short_text span_text(double nanoseconds)
{
    double seconds = nanoseconds / SECOND, whole = round(seconds);
    struct short_text out = {"-"};
    int used = 0;

    if (!(seconds >= 0 && seconds < 1e10))
        return out;
    if (seconds < 59.5) {
        snprintf(out.text, sizeof(out.text), "%.3g s", seconds);
        return out;
    }

    const double parts[] = {floor(whole / 3600), floor(fmod(whole, 3600) / 60), fmod(whole, 60)};
    static const char *const units[] = {"h", "min", "s"};

    for (unsigned i = 0; i < 3; i++)
        if (parts[i] > 0)
            used += snprintf(out.text + used, sizeof(out.text) - (size_t)used, "%s%.0f %s",
                             used ? " " : "", parts[i], units[i]);
    return out;
}

enum unit check_unit(const json_t *check)
{
    enum unit unit = UNIT_PPS;

    while (unit > UNIT_NS && strcmp(unit_names[unit], json_text_at(check, "unit", "")) != 0)
        unit--;
    return unit;
}

static void replace_all(char *text, char from, char to)
{
    while ((text = strchr(text, from)))
        *text = to;
}

static struct short_text title_of(const char *metric, const char *of, const char *way)
{
    char direction[16], name[24], statistic[20] = "";
    struct short_text out;

    snprintf(direction, sizeof(direction), "%s", way ? way : "");
    snprintf(name, sizeof(name), "%s", strcmp(metric, "pdv") == 0 ? "delay variation" : metric);
    if (of)
        snprintf(statistic, sizeof(statistic), " (%s)", of);
    replace_all(direction, '_', '-');
    replace_all(name, '_', ' ');
    replace_all(statistic, '_', '.');
    snprintf(out.text, sizeof(out.text), "%s%s%s%s", direction, *direction ? " " : "", name,
             statistic);
    return out;
}

struct short_text check_title(const json_t *check)
{
    return title_of(json_text_at(check, "metric", ""), json_text_at(check, "statistic", NULL),
                    json_text_at(check, "direction", NULL));
}

bool check_is_floor(const json_t *check)
{
    return strcmp(json_text_at(check, "bound", ""), "min") == 0;
}

struct short_text check_error(const json_t *check, const json_t *holder)
{
    enum unit unit = check_unit(check);
    double value = json_number_at(check, "value");
    double low = json_number_at(check, "low"), high = json_number_at(check, "high");
    bool calibrated = unit != UNIT_NS || json_is_true(json_at(holder, "verdict.calibrated"));
    const char *mark = calibrated ? "" : ", uncalibrated";
    struct short_text out = {"-"};

    if (isnan(value))
        return out;
    if (isnan(high) && !(low > 0))
        snprintf(out.text, sizeof(out.text), "unknown");
    else if (isnan(high))
        snprintf(out.text, sizeof(out.text), "%.28s or more", unit_text(low, unit).text);
    else if (low == high)
        snprintf(out.text, sizeof(out.text), "%s", calibrated ? "exact" : "uncalibrated");
    else if (fabs((high - value) - (value - low)) < 0.01 * (high - low))
        snprintf(out.text, sizeof(out.text), "± %.28s%s", unit_text(high - value, unit).text, mark);
    else
        snprintf(out.text, sizeof(out.text), "%.20s to %.20s%s", unit_text(low, unit).text,
                 unit_text(high, unit).text, mark);
    return out;
}

static bool is_within(const struct check *check, double value)
{
    double slack =
        fabs(check->limit) * ROUNDING + (check->unit == UNIT_PERCENT ? PERCENT_ROUNDING : 0);

    return check->at_least ? value >= check->limit - slack : value <= check->limit + slack;
}

__attribute__((format(printf, 3, 0))) static void add_doubt(struct check *check, enum cause cause,
                                                            const char *format, va_list arguments)
{
    if (check->doubt_count == CHECK_MAX_DOUBTS)
        return;
    check->doubts[check->doubt_count].cause = cause;
    vsnprintf(check->doubts[check->doubt_count++].text, sizeof(check->doubts[0].text), format,
              arguments);
}

void check_widen(struct check *check, double below, double above, enum cause cause,
                 const char *format, ...)
{
    bool limit_is_above = is_within(check, check->value) != check->at_least;
    va_list arguments;

    check->below += below;
    check->above += above;
    /* Doubt that leads away from the limit is no reason for anything. */
    if (check->is_void || (limit_is_above ? above : below) <= 0)
        return;
    if (check->doubt_count < CHECK_MAX_DOUBTS)
        check->doubts[check->doubt_count].toward_limit = limit_is_above ? above : below;
    va_start(arguments, format);
    add_doubt(check, cause, format, arguments);
    va_end(arguments);
}

void check_void(struct check *check, enum cause cause, const char *format, ...)
{
    va_list arguments;

    if (!check->is_void)
        check->doubt_count = 0;
    check->is_void = true;
    va_start(arguments, format);
    add_doubt(check, cause, format, arguments);
    va_end(arguments);
}

static json_t *number(const struct check *check, double value)
{
    if (check->unit == UNIT_NS && fabs(value) < 0x1p62 && value == round(value))
        return json_integer(llround(value));
    return json_rounded(value, check->unit == UNIT_PERCENT ? 12 : 3);
}

/* Only a delay can be negative, and no share is more than the whole. */
static double possible(const struct check *check, double value)
{
    if (value < 0 && (check->unit != UNIT_NS || strcmp(check->metric, "pdv") == 0))
        return 0;
    return check->unit == UNIT_PERCENT && value > 100 ? 100 : value;
}

double check_low(const struct check *check)
{
    return possible(check, check->value - (check->is_void ? INFINITY : check->below));
}

double check_high(const struct check *check)
{
    return possible(check, check->value + (check->is_void ? INFINITY : check->above));
}

static enum outcome outcome_of(const struct check *check)
{
    bool within = is_within(check, check_low(check));

    if (check->is_void || isnan(check_low(check)) || within != is_within(check, check_high(check)))
        return OUTCOME_INCONCLUSIVE;
    return within ? OUTCOME_PASS : OUTCOME_FAIL;
}

/* A doubt that goes only a small part of the way to the limit is no reason for the verdict. */
static struct check without_trifles(const struct check *check)
{
    struct check kept = *check;
    double least = fabs(check->limit - check->value) / (2 * CHECK_MAX_DOUBTS);

    kept.doubt_count = 0;
    for (unsigned i = 0; i < check->doubt_count; i++)
        if (check->is_void || !(check->doubts[i].toward_limit < least))
            kept.doubts[kept.doubt_count++] = check->doubts[i];
    return kept;
}

void check_conclude(const struct check *given, struct verdict *verdict)
{
    const struct check kept = without_trifles(given), *check = &kept;
    struct short_text title = title_of(check->metric, check->statistic, check->direction);
    struct short_text value = unit_text(check->value, check->unit);
    struct short_text limit = unit_text(check->limit, check->unit);
    struct check *grown = reallocarray(verdict->checks, verdict->check_count + 1, sizeof(*grown));
    enum outcome outcome = outcome_of(check);

    verdict_merge(verdict, &(struct verdict){.outcome = outcome}, NULL);
    if (grown) {
        verdict->checks = grown;
        verdict->checks[verdict->check_count++] = *check;
    }
    if (outcome == OUTCOME_FAIL)
        verdict_note(verdict, outcome, CAUSE_NONE, "%s is %s, %s the limit of %s", title.text,
                     value.text, check->at_least ? "below" : "above", limit.text);
    for (unsigned i = 0; outcome == OUTCOME_INCONCLUSIVE && i < check->doubt_count; i++) {
        enum cause cause = check->doubts[i].cause;
        const char *text = check->doubts[i].text;

        if (check->is_void)
            verdict_note(verdict, outcome, cause, "%s cannot be judged: %s", title.text, text);
        else
            verdict_note(verdict, outcome, cause, "%s is %s against a limit of %s, but %s",
                         title.text, value.text, limit.text, text);
    }
}

json_t *check_to_json(const struct check *check)
{
    enum outcome outcome = outcome_of(check);
    json_t *reasons = json_array();

    if (outcome == OUTCOME_FAIL)
        json_array_append_new(reasons, json_sprintf("%s is %s the limit of %s",
                                                    unit_text(check->value, check->unit).text,
                                                    check->at_least ? "below" : "above",
                                                    unit_text(check->limit, check->unit).text));
    for (unsigned i = 0; outcome == OUTCOME_INCONCLUSIVE && i < check->doubt_count; i++)
        json_array_append_new(reasons, json_string(check->doubts[i].text));
    return json_pack("{ss ss? ss? ss ss so so so so ss so}", "metric", check->metric, "statistic",
                     check->statistic, "direction", check->direction, "unit",
                     unit_names[check->unit], "bound", check->at_least ? "min" : "max", "limit",
                     number(check, check->limit), "value", number(check, check->value), "low",
                     number(check, check_low(check)), "high", number(check, check_high(check)),
                     "outcome", outcome_name(outcome), "reasons", reasons);
}

json_t *check_range_to_json(const struct check *check)
{
    if (isnan(check->value))
        return json_null();
    return json_pack("[oo]", number(check, check_low(check)), number(check, check_high(check)));
}

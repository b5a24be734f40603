#include "control/intervals/roll_up.h"

#include <math.h>

#include "result/json.h"
#include "result/result.h"

enum roll_up_kind { ROLL_UP_SUM, ROLL_UP_MIN, ROLL_UP_MAX, ROLL_UP_MEAN };

struct roll_up_rule {
    enum roll_up_kind kind;
    const char *group; /* the object that holds the figure, or NULL for the interval itself */
    const char *key;
    const char *weight; /* of a mean: the path of the count that it is over */
};

/* Means come first, while their weights are still those of the parts. */
static const struct roll_up_rule rules[] = {
    {ROLL_UP_MEAN, "delay_ns", "mean", "timed"},
    {ROLL_UP_MEAN, "ipdv_ns", "mean_absolute", "ipdv_ns.pairs"},
    {ROLL_UP_MEAN, "loss_periods", "length_mean", "loss_periods.count"},
    {ROLL_UP_SUM, .key = "sent"},
    {ROLL_UP_SUM, .key = "received"},
    {ROLL_UP_SUM, .key = "lost"},
    {ROLL_UP_SUM, .key = "late"},
    {ROLL_UP_SUM, .key = "duplicates"},
    {ROLL_UP_SUM, .key = "reordered"},
    {ROLL_UP_SUM, .key = "timed"},
    {ROLL_UP_SUM, .key = "untimed"},
    {ROLL_UP_SUM, .key = "negative"},
    {ROLL_UP_SUM, .key = "undecided"},
    {ROLL_UP_SUM, .key = "unattributed"},
    {ROLL_UP_SUM, "ipdv_ns", .key = "pairs"},
    {ROLL_UP_SUM, "loss_periods", .key = "count"},
    {ROLL_UP_SUM, "loss_periods", .key = "noticeable"},
    {ROLL_UP_SUM, "duplication", .key = "replicated"},
    {ROLL_UP_MIN, "delay_ns", .key = "min"},
    {ROLL_UP_MIN, "delay_with_losses_ns", .key = "min"},
    {ROLL_UP_MIN, "ipdv_ns", .key = "min"},
    {ROLL_UP_MIN, "loss_periods", .key = "length_min"},
    {ROLL_UP_MIN, "loss_periods", .key = "distance_min"},
    {ROLL_UP_MAX, .key = "resolution_ns"},
    {ROLL_UP_MAX, "delay_ns", .key = "max"},
    {ROLL_UP_MAX, "ipdv_ns", .key = "max"},
    {ROLL_UP_MAX, "loss_periods", .key = "length_max"},
    {ROLL_UP_MAX, "loss_periods", .key = "distance_max"},
    {ROLL_UP_MAX, "reordering", .key = "extent_max"},
    {ROLL_UP_MAX, "reordering", .key = "late_time_max_ns"},
};

#define RULES_END (rules + sizeof(rules) / sizeof(rules[0]))

static json_t *holder(const json_t *interval, const struct roll_up_rule *rule)
{
    return rule->group ? json_object_get(interval, rule->group) : (json_t *)interval;
}

static json_t *figure(const json_t *interval, const struct roll_up_rule *rule)
{
    json_t *value = json_object_get(holder(interval, rule), rule->key);

    return json_is_number(value) ? value : NULL;
}

/* The same keys, with nothing known. */
/* NOLINTNEXTLINE(misc-no-recursion): it goes only as deep as the JSON parser or writer did. */
static json_t *blanked(const json_t *figures)
{
    json_t *blank = json_object(), *value;
    const char *key;

    json_object_foreach ((json_t *)figures, key, value)
        json_object_set_new(blank, key,
                            json_is_object(value)  ? blanked(value)
                            : json_is_array(value) ? json_array()
                                                   : json_null());
    return blank;
}

static json_t *worst_loss(const json_t *interval)
{
    json_t *worst = json_at(interval, "worst_loss_percent");

    return worst ? worst : json_at(interval, "loss_percent");
}

static void set_or_null(json_t *object, const char *key, json_t *value)
{
    json_object_set(object, key, value ? value : json_null());
}

json_t *roll_up_begin(const json_t *interval)
{
    json_t *sum = blanked(interval);

    set_or_null(sum, "start", json_at(interval, "start"));
    set_or_null(sum, "worst_loss_percent", worst_loss(interval));
    for (const struct roll_up_rule *rule = rules; rule < RULES_END; rule++)
        set_or_null(holder(sum, rule), rule->key, figure(interval, rule));
    return sum;
}

/* A new reference. A sum is unknown if a part is; an extreme or a mean is of the parts with one. */
static json_t *combined(const json_t *sum, const json_t *interval, const struct roll_up_rule *rule)
{
    json_t *a = figure(sum, rule), *b = figure(interval, rule);

    if (!a || !b)
        return rule->kind == ROLL_UP_SUM || a == b ? json_null() : json_incref(a ? a : b);
    if (rule->kind == ROLL_UP_SUM) {
        uint64_t total = (uint64_t)json_integer_value(a) + (uint64_t)json_integer_value(b);

        return json_integer((json_int_t)total);
    }
    if (rule->kind != ROLL_UP_MEAN)
        return json_incref(
            (json_integer_value(a) < json_integer_value(b)) == (rule->kind == ROLL_UP_MIN) ? a : b);

    double weight = json_number_at(interval, rule->weight);
    double share = weight / (weight + json_number_at(sum, rule->weight));
    double mean = json_number_value(a) + (json_number_value(b) - json_number_value(a)) * share;
    return isfinite(mean) ? json_real(mean) : json_null();
}

void roll_up_add(json_t *sum, const json_t *interval)
{
    json_t *worst = worst_loss(interval);

    if (worst && !(json_number_value(worst) <= json_number_at(sum, "worst_loss_percent")))
        json_object_set(sum, "worst_loss_percent", worst);
    for (const struct roll_up_rule *rule = rules; rule < RULES_END; rule++)
        json_object_set_new(holder(sum, rule), rule->key, combined(sum, interval, rule));
}

static json_t *range_of(const json_t *group)
{
    nanos_t min = json_nanos_at(group, "min"), max = json_nanos_at(group, "max"), range;

    if (min == NANOS_UNDEFINED || max == NANOS_UNDEFINED ||
        __builtin_sub_overflow(max, min, &range))
        return json_null();
    return json_nanos(range);
}

json_t *roll_up_finish(const json_t *sum)
{
    json_t *out = roll_up_begin(sum);
    double sent = json_number_at(sum, "sent"), lost = json_number_at(sum, "lost");
    double open = json_number_at(sum, "undecided") + json_number_at(sum, "unattributed");

    for (const struct roll_up_rule *rule = rules; rule->kind == ROLL_UP_MEAN; rule++)
        if (json_is_real(figure(sum, rule)))
            json_object_set_new(holder(out, rule), rule->key,
                                json_rounded(json_number_value(figure(sum, rule)), 3));
    json_object_set_new(out, "loss_percent", json_rounded(100 * lost / sent, 12));
    json_object_set_new(out, "loss_percent_at_most",
                        json_rounded(100 * (lost + open) / (sent + open), 12));
    json_object_set_new(json_at(out, "pdv_ns"), "max", range_of(json_at(sum, "delay_ns")));
    json_object_set_new(json_at(out, "ipdv_ns"), "range", range_of(json_at(sum, "ipdv_ns")));
    return out;
}

static json_t *rolled_up(const json_t *intervals, size_t factor)
{
    json_t *sums = json_array();

    for (size_t first = 0; first < json_array_size(intervals); first += factor) {
        json_t *sum = roll_up_begin(json_array_get(intervals, first));

        for (size_t i = first + 1; i < first + factor && i < json_array_size(intervals); i++)
            roll_up_add(sum, json_array_get(intervals, i));
        json_array_append_new(sums, roll_up_finish(sum));
        json_decref(sum);
    }
    return sums;
}

static bool roll_up_stream(json_t *stream, size_t most)
{
    size_t count = json_array_size(json_at(result_main_figures(stream), "intervals"));
    size_t factor = (count + most - 1) / most;
    nanos_t length = json_nanos_at(stream, "interval_ns");

    if (factor < 2 || length <= 0)
        return false;
    for (enum direction d = 0; d < DIRECTION_COUNT; d++) {
        json_t *figures = json_at(stream, result_direction_key(d));

        json_object_set_new(figures, "intervals", rolled_up(json_at(figures, "intervals"), factor));
    }
    if (!json_at(stream, "rolled_up_from_ns"))
        json_object_set_new(stream, "rolled_up_from_ns", json_nanos(length));
    json_object_set_new(stream, "interval_ns", json_nanos(length * (nanos_t)factor));
    return true;
}

bool roll_up_result(json_t *result, size_t most)
{
    bool changed = false;
    json_t *stream;
    size_t i;

    json_array_foreach (json_at(result, "streams"), i, stream)
        changed |= roll_up_stream(stream, most);
    return changed;
}

bool result_is_rolled_up(const json_t *result)
{
    json_t *stream;
    size_t i;

    json_array_foreach (json_at(result, "streams"), i, stream)
        if (json_at(stream, "rolled_up_from_ns"))
            return true;
    return false;
}

#include "result/report/range_text.h"

#include <math.h>
#include <string.h>

#include "result/json.h"
#include "result/result.h"
#include "result/verdict/check.h"

/* A figure and its range are rounded apart. */
#define ROUNDING_NS 1
#define ROUNDING_PERCENT 1e-6

const json_t *report_ranges(const json_t *stream, enum direction direction)
{
    return json_at(json_at(stream, "ranges"), result_direction_key(direction));
}

static double end_of(const json_t *pair, size_t end, double unbounded)
{
    const json_t *bound = json_array_get(pair, end);

    return json_is_number(bound) ? json_number_value(bound) : unbounded;
}

bool report_delays_unbounded(const json_t *stream, enum direction direction)
{
    const json_t *pair = json_at(report_ranges(stream, direction), "delay_ns.mean");

    return json_array_size(pair) == 2 && isnan(end_of(pair, 0, NAN)) && isnan(end_of(pair, 1, NAN));
}

/* Rounds a width up to three digits. */
static double rounded_up(double nanos)
{
    double unit = pow(10, fmax(0, floor(log10(nanos + 1)) - 2));

    return ceil(nanos / unit) * unit;
}

static double e_of(const json_t *stream, enum direction direction)
{
    return json_number_at(
        json_at(json_at(stream, "calibration.directions"), result_direction_key(direction)),
        "e_ns");
}

double report_shared_error(const json_t *stream, enum direction direction)
{
    const json_t *delays = json_at(json_at(stream, result_direction_key(direction)), "delay_ns");
    double least = INFINITY;
    const char *statistic;
    json_t *pair;

    json_object_foreach (json_at(report_ranges(stream, direction), "delay_ns"), statistic, pair) {
        double figure = json_number_at(delays, statistic);

        least = fmin(least, fmin(figure - end_of(pair, 0, NAN), end_of(pair, 1, NAN) - figure));
    }
    return isfinite(least) && isnan(e_of(stream, direction)) ? fmax(0, round(least)) : 0;
}

struct short_text report_all_delays(const json_t *stream, enum direction direction)
{
    double error = report_shared_error(stream, direction);
    struct short_text out = {""};

    if (report_delays_unbounded(stream, direction))
        return (struct short_text){"unknown"};
    if (error > 0)
        snprintf(out.text, sizeof(out.text), "± %.20s", unit_text(rounded_up(error), UNIT_NS).text);
    return out;
}

bool report_range_is_wide(const json_t *stream, enum direction direction, const char *key)
{
    const char *name = result_direction_key(direction);
    const json_t *pair = json_at(report_ranges(stream, direction), key);
    double figure = json_number_at(json_at(stream, name), key);
    double e = fmax(e_of(stream, direction), report_shared_error(stream, direction));
    double slack = strstr(key, "_ns") ? e + ROUNDING_NS : ROUNDING_PERCENT;

    if (json_array_size(pair) != 2)
        return false;
    /* A loss whose direction is unknown has a range, but no figure. */
    if (isnan(figure))
        return strcmp(key, "loss_percent") == 0;
    return end_of(pair, 0, -INFINITY) < figure - slack ||
           end_of(pair, 1, INFINITY) > figure + slack;
}

static struct short_text bound_text(const json_t *pair, size_t end, double figure, const char *key)
{
    double bound = end_of(pair, end, NAN), offset = bound - figure;
    struct short_text out = {"any"};

    if (isnan(bound))
        return out;
    if (strstr(key, "_percent"))
        return unit_text(bound, UNIT_PERCENT);
    if (strstr(key, "_ns"))
        snprintf(out.text, sizeof(out.text), "%c%.20s",
                 offset < 0 || (offset == 0 && end == 0) ? '-' : '+',
                 unit_text(rounded_up(fabs(offset)), UNIT_NS).text);
    else
        snprintf(out.text, sizeof(out.text), "%.15g", bound);
    return out;
}

static struct short_text pair_text(const json_t *pair, double figure, const char *key)
{
    struct short_text out;

    snprintf(out.text, sizeof(out.text), "%.21s to %.21s", bound_text(pair, 0, figure, key).text,
             bound_text(pair, 1, figure, key).text);
    return out;
}

struct short_text report_true_range(const json_t *stream, enum direction direction, const char *key)
{
    const json_t *pair = json_at(report_ranges(stream, direction), key);
    double figure = json_number_at(json_at(stream, result_direction_key(direction)), key);
    struct short_text out = {""};

    if (!report_range_is_wide(stream, direction, key))
        return out;
    if (isnan(end_of(pair, 1, NAN)) && !(end_of(pair, 0, NAN) > 0))
        return (struct short_text){"unknown"};
    if (strstr(key, "_ns") || !isnan(end_of(pair, 1, NAN)))
        return pair_text(pair, figure, key);
    snprintf(out.text, sizeof(out.text), "%.21s or more", bound_text(pair, 0, figure, key).text);
    return out;
}

struct short_text report_range(const json_t *figures, const char *key)
{
    const json_t *pair = json_at(figures, key);
    double figure = json_number_at(figures, strchr(key, '.') + 1);

    if (json_array_size(pair) != 2 || (strstr(key, "_ns") && isnan(figure)))
        return (struct short_text){"-"};
    return pair_text(pair, figure, key);
}

double report_least_throughput(const json_t *entry)
{
    const json_t *check = json_array_get(json_at(entry, "verdict.checks"), 0);
    const char *metric = json_string_value(json_object_get(check, "metric"));
    double delivered = json_number_at(entry, "throughput.delivered_pps");

    /* The verdict also knew the search's resolution, so its range may be the narrower. */
    if (metric && strcmp(metric, "throughput") == 0 && !isnan(delivered))
        return json_number_at(check, "low");

    bool lost_there =
        json_number_at(entry, "throughput.lossy_pps") <= json_number_at(entry, "throughput_pps");

    return lost_there && !isnan(delivered) ? 0 : delivered;
}

#include "settings/sla.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "settings/settings.h"
#include "settings/types.h"

const char *const sla_direction_names[] = {"auto",    "round_trip", "one_way",
                                           "reverse", "both",       NULL};
const char *const service_test_names[] = {"cir",         "eir",          "policing",
                                          "performance", "throughput",   "latency",
                                          "frame_loss",  "back_to_back", NULL};
const char *const latency_definition_names[] = {"store-and-forward", "bit-forwarding", "rfc7679",
                                                NULL};

bool sla_has_limits(const struct sla_limits *limits)
{
    return limits->max_delay != NANOS_UNDEFINED || limits->max_pdv != NANOS_UNDEFINED ||
           !isnan(limits->max_loss) || !isnan(limits->min_availability);
}

static struct short_text replaced(const char *text, char from, char to)
{
    struct short_text out;

    snprintf(out.text, sizeof(out.text), "%s", text);
    if (strchr(out.text, from))
        *strchr(out.text, from) = to;
    return out;
}

double sla_percentile(const char *statistic)
{
    return *statistic == 'p' ? strtod(replaced(statistic + 1, '_', '.').text, NULL) : NAN;
}

static int want(const char *statistic, struct statistics_wanted *wanted, struct error *err)
{
    double percent = sla_percentile(statistic);
    unsigned at = 0;

    if (isnan(percent))
        return 0;
    for (unsigned i = 0; i < wanted->percentile_count; i++) {
        if (wanted->percentiles[i] == percent)
            return 0;
        if (wanted->percentiles[i] < percent)
            at = i + 1;
    }
    if (wanted->percentile_count == METER_MAX_PERCENTILES)
        return error_set(err, STATUS_BAD_INPUT,
                         "a limit is set on %s, and percentiles has no room for it; list fewer",
                         statistic);
    memmove(&wanted->percentiles[at + 1], &wanted->percentiles[at],
            (wanted->percentile_count++ - at) * sizeof(percent));
    wanted->percentiles[at] = percent;
    return 0;
}

int sla_want_statistics(const struct sla_limits *limits, struct statistics_wanted *wanted,
                        struct error *err)
{
    if (limits->max_delay != NANOS_UNDEFINED && want(limits->delay_statistic, wanted, err) < 0)
        return -1;
    return limits->max_pdv == NANOS_UNDEFINED ? 0 : want(limits->pdv_statistic, wanted, err);
}

void sla_override(struct sla_limits *limits, const struct settings *settings)
{
    const struct sla_limits *given = &settings->analysis.sla;

    if (settings_given(settings, "max_delay"))
        limits->max_delay = given->max_delay;
    if (settings_given(settings, "max_pdv"))
        limits->max_pdv = given->max_pdv;
    if (settings_given(settings, "max_loss"))
        limits->max_loss = given->max_loss;
    if (settings_given(settings, "min_availability"))
        limits->min_availability = given->min_availability;
    if (settings_given(settings, "delay_statistic"))
        memcpy(limits->delay_statistic, given->delay_statistic, SLA_STATISTIC_SIZE);
    if (settings_given(settings, "pdv_statistic"))
        memcpy(limits->pdv_statistic, given->pdv_statistic, SLA_STATISTIC_SIZE);
    if (settings_given(settings, "sla_direction"))
        limits->direction = given->direction;
    if (settings_given(settings, "confidence"))
        limits->confidence = given->confidence;
}

bool series_includes(const struct series_settings *series, enum service_test test)
{
    for (unsigned i = 0; i < series->test_count; i++)
        if (series->tests[i] == test)
            return true;
    return series->test_count == 0;
}

static int parse_statistic(const struct setting *row, const char *text, void *value,
                           struct error *err)
{
    static const char *const names[] = {"mean", "median", "min", "max"};
    double percent;

    for (size_t i = 0; i < sizeof(names) / sizeof(names[0]); i++) {
        if (strcasecmp(text, names[i]) == 0) {
            snprintf(value, row->size, "%s", names[i]);
            return 0;
        }
    }
    if (type_percentile.parse(row, replaced(text, '_', '.').text, &percent, err) < 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not mean, median, min, max or a percentile such as p99_9",
                         text);
    snprintf(value, row->size, "p%s", replaced(number_text(percent).text, '.', '_').text);
    return 0;
}

static json_t *write_statistic(const struct setting *row, const void *value)
{
    return type_text.write(row, value);
}

const struct setting_type type_statistic = {"NAME", parse_statistic, .write = write_statistic};

/* least and most are in parts per million. */
static int parse_share(const struct setting *row, const char *text, void *value, struct error *err)
{
    double *share = value;

    if (quantity_parse_fraction(text, share, err) < 0)
        return -1;
    if (round(*share * 1e6) < (double)row->least || round(*share * 1e6) > (double)row->most)
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is outside the limits, %g%% to %g%%", text,
                         (double)row->least / 1e4, (double)row->most / 1e4);
    return 0;
}

static json_t *write_share(const struct setting *row, const void *value)
{
    double share = *(const double *)value;

    (void)row;
    return isnan(share) ? NULL : json_sprintf("%.13g%%", 100 * share);
}

static void unset_share(void *value)
{
    *(double *)value = NAN;
}

const struct setting_type type_share = {"PERCENT", parse_share, write_share, .unset = unset_share};

static bool is_zero(const char *text)
{
    char *unit;

    return strtod(text, &unit) == 0 && unit != text &&
           (!*unit || strcmp(unit, "%") == 0 || strcasestr(unit, "ps"));
}

/* It may be 0 unless `least` is set. */
static int parse_bandwidth(const struct setting *row, const char *text, void *value,
                           struct error *err)
{
    struct rate *rate = value;

    if (row->least == 0 && is_zero(text)) {
        *rate = (struct rate){RATE_BPS, 0};
        return 0;
    }
    if (type_rate.parse(row, text, rate, err) < 0)
        return -1;
    if (rate->unit == RATE_MAX)
        return error_set(err, STATUS_BAD_INPUT,
                         "'max' is no definite rate; give one such as 100Mbps, or 100%%");
    return 0;
}

static json_t *write_bandwidth(const struct setting *row, const void *value)
{
    const struct rate *rate = value;

    if (isnan(rate->value))
        return NULL;
    return rate->value == 0 ? json_string("0") : type_rate.write(row, rate);
}

static void unset_bandwidth(void *value)
{
    ((struct rate *)value)->value = NAN;
}

const struct setting_type type_bandwidth = {"RATE", parse_bandwidth, write_bandwidth,
                                            .unset = unset_bandwidth};

/* A DSCP or a PCP, by its range, that may be left out. */
static int parse_marking(const struct setting *row, const char *text, void *value,
                         struct error *err)
{
    return (row->most > 7 ? &type_dscp : &type_integer)->parse(row, text, value, err);
}

static json_t *write_marking(const struct setting *row, const void *value)
{
    return *(const uint8_t *)value == SLA_UNMARKED ? NULL : type_integer.write(row, value);
}

static void unset_marking(void *value)
{
    *(uint8_t *)value = SLA_UNMARKED;
}

const struct setting_type type_marking = {"N", parse_marking, write_marking,
                                          .unset = unset_marking};

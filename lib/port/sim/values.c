#include "port/sim/values.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "settings/settings.h"

#define SLOWEST_SPEED 1e6
#define FASTEST_SPEED 1.6e12
#define LONGEST (86400 * SECOND)

int sim_read_time(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    nanos_t *span = value;

    if (quantity_parse_time(text, span, err))
        return -1;
    if (*span < limits.least || *span > limits.most)
        return error_set(err, STATUS_BAD_INPUT, "%s is out of range; give from %s to %s", text,
                         nanos_text(limits.least).text, nanos_text(limits.most).text);
    return 0;
}

int sim_read_integer(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    return quantity_parse_integer(text, limits.least, limits.most, value, err);
}

/* A copy of text without the unit, if it ends in it. */
static struct short_text without(const char *text, const char *unit)
{
    struct short_text number;
    size_t length = strlen(text);

    if (length > strlen(unit) && strcmp(text + length - strlen(unit), unit) == 0)
        length -= strlen(unit);
    snprintf(number.text, sizeof number.text, "%.*s", (int)length, text);
    return number;
}

int sim_read_ppm(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    double *ppm = value;

    if (quantity_parse_number(without(text, "ppm").text, ppm, err))
        return -1;
    if (*ppm < (double)limits.least || *ppm > (double)limits.most)
        return error_set(err, STATUS_BAD_INPUT,
                         "%s is out of range; give from %" PRId64 " to %" PRId64 " ppm", text,
                         limits.least, limits.most);
    return 0;
}

int sim_read_fraction(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    (void)limits;
    return quantity_parse_fraction(text, value, err);
}

int sim_read_flag(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    static const char *const words[] = {"no", "yes", "false", "true", "0", "1", NULL};
    int index = *text ? text_index_of(text, words) : 1;

    (void)limits;
    if (index < 0)
        return error_set(err, STATUS_BAD_INPUT, "\"%s\" is neither yes nor no", text);
    *(bool *)value = index % 2;
    return 0;
}

int sim_read_mode(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    static const char *const words[] = {[PROFILE_TX_NONE] = "none",
                                        [PROFILE_TX_SCHEDULED] = "scheduled",
                                        [PROFILE_TX_LATCH] = "latch",
                                        NULL};
    int index = text_index_of(text, words);
    struct sim_nic_options *nic = value;

    (void)limits;
    nic->preset = sim_preset_find(text);
    if (index < 0 && !nic->preset)
        return error_set(err, STATUS_BAD_INPUT,
                         "\"%s\" is not scheduled, latch or none, nor " SIM_PRESET_NAMES, text);
    nic->mode = nic->preset ? nic->preset->tx_stamps : (enum profile_tx_stamps)index;
    return 0;
}

int sim_read_rate(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    struct rate *rate = value;

    (void)limits;
    if (quantity_parse_rate(text, rate, err))
        return -1;
    if (rate->unit == RATE_MAX || rate->value < 0.001)
        return error_set(err, STATUS_BAD_INPUT, "give a rate such as 100Mbps, 5000pps or 10%%");
    return 0;
}

int sim_read_speed(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    struct rate *rate = value;

    (void)limits;
    if (quantity_parse_rate(text, rate, err) || rate->unit != RATE_BPS ||
        rate->value < SLOWEST_SPEED || rate->value > FASTEST_SPEED)
        return error_set(err, STATUS_BAD_INPUT, "\"%s\" is not a speed from 1Mbps to 1600Gbps",
                         text);
    return 0;
}

int sim_read_depth(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    struct sim_depth *depth = value;
    static const struct {
        const char *unit;
        int64_t bytes;
    } units[] = {{"", 1}, {"B", 1}, {"kB", 1000}, {"MB", 1000000}};

    (void)limits;
    *depth = (struct sim_depth){0};
    for (size_t i = 0; i < sizeof units / sizeof units[0]; i++) {
        struct short_text number = without(text, units[i].unit);

        if (strspn(number.text, "0123456789") == strlen(number.text) &&
            quantity_parse_integer(number.text, 1, INT32_MAX, &depth->amount, err) == 0) {
            depth->amount *= units[i].bytes;
            return 0;
        }
    }
    if (sim_read_time(text, (struct sim_limits){1, LONGEST}, &depth->time, err))
        return error_set(err, STATUS_BAD_INPUT,
                         "\"%s\" is neither a time such as 10ms nor a size such as 64kB", text);
    return 0;
}

int sim_read_ranges(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    struct sim_ranges *list = value;
    char copy[SETTINGS_TEXT_SIZE];
    char *rest = copy;

    (void)limits;
    snprintf(copy, sizeof copy, "%s", text);
    for (list->count = 0; rest; list->count++) {
        char *last = strsep(&rest, "+");
        const char *first = strsep(&last, "-");

        if (list->count == SIM_MAX_RANGES ||
            quantity_parse_integer(first, 0, INT64_MAX, &list->ranges[list->count].first, err) ||
            quantity_parse_integer(last ? last : first, list->ranges[list->count].first, INT64_MAX,
                                   &list->ranges[list->count].last, err))
            return error_set(err, STATUS_BAD_INPUT,
                             "\"%s\" is not a list such as 0+10+20-29, of at most %d parts", text,
                             SIM_MAX_RANGES);
    }
    return 0;
}

int sim_read_window(const char *text, struct sim_limits limits, void *value, struct error *err)
{
    struct sim_window *window = value;
    char copy[SETTINGS_TEXT_SIZE];
    char *to = copy;

    (void)limits;
    snprintf(copy, sizeof copy, "%s", text);

    const char *from = strsep(&to, "-");

    window->to = NANOS_NEVER;
    if (sim_read_time(from, (struct sim_limits){0, LONGEST}, &window->from, err) ||
        (to && sim_read_time(to, (struct sim_limits){window->from + 1, LONGEST}, &window->to, err)))
        return error_set(err, STATUS_BAD_INPUT,
                         "\"%s\" is neither a span such as 2s-3.5s nor a start such as 2s", text);
    return 0;
}

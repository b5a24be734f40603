#include "base/nanos.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

struct short_text nanos_text(nanos_t span)
{
    static const struct {
        uint64_t size;
        int decimals;
        const char *name;
    } units[] = {{SECOND, 9, "s"}, {MILLISECOND, 6, "ms"}, {MICROSECOND, 3, "us"}, {1, 0, "ns"}};

    if (span == NANOS_UNDEFINED)
        return (struct short_text){"undefined"};
    if (span == 0)
        return (struct short_text){"0s"};

    uint64_t magnitude = (uint64_t)(span < 0 ? -span : span);
    size_t u = 0;
    while (units[u].size > 1 && magnitude < units[u].size)
        u++;

    struct short_text out;
    int length =
        snprintf(out.text, sizeof(out.text), "%s%" PRIu64 ".%0*" PRIu64, span < 0 ? "-" : "",
                 magnitude / units[u].size, units[u].decimals, magnitude % units[u].size);
    while (out.text[length - 1] == '0')
        length--;
    if (out.text[length - 1] == '.')
        length--;
    snprintf(out.text + length, sizeof(out.text) - length, "%s", units[u].name);
    return out;
}

struct short_text nanos_rfc3339(nanos_t instant)
{
    time_t seconds = instant / SECOND;
    nanos_t fraction = instant % SECOND;
    struct short_text out;
    struct tm date;

    if (fraction < 0) {
        fraction += SECOND;
        seconds--;
    }
    gmtime_r(&seconds, &date);
    size_t length = strftime(out.text, sizeof(out.text), "%Y-%m-%dT%H:%M:%S", &date);
    snprintf(out.text + length, sizeof(out.text) - length, ".%09" PRId64 "Z", fraction);
    return out;
}

static bool take_digits(const char **at, int count, int *value)
{
    for (*value = 0; count > 0; count--, ++*at) {
        if (!isdigit((unsigned char)**at))
            return false;
        *value = *value * 10 + (**at - '0');
    }
    return true;
}

static bool take_one_of(const char **at, const char *choices)
{
    if (**at == '\0' || !strchr(choices, **at))
        return false;
    ++*at;
    return true;
}

static bool take_date_and_time(const char **at, struct tm *date)
{
    return take_digits(at, 4, &date->tm_year) && take_one_of(at, "-") &&
           take_digits(at, 2, &date->tm_mon) && take_one_of(at, "-") &&
           take_digits(at, 2, &date->tm_mday) && take_one_of(at, "Tt ") &&
           take_digits(at, 2, &date->tm_hour) && take_one_of(at, ":") &&
           take_digits(at, 2, &date->tm_min) && take_one_of(at, ":") &&
           take_digits(at, 2, &date->tm_sec);
}

/* Digits beyond the ninth are dropped. */
static bool take_fraction(const char **at, nanos_t *fraction)
{
    *fraction = 0;
    if (!take_one_of(at, "."))
        return true;

    const char *first = *at;
    for (nanos_t weight = SECOND / 10; isdigit((unsigned char)**at); ++*at, weight /= 10)
        *fraction += (**at - '0') * weight;
    return *at > first;
}

static bool take_zone(const char **at, int *seconds_east)
{
    int sign = **at == '-' ? -1 : 1, hours, minutes;

    *seconds_east = 0;
    if (take_one_of(at, "Zz"))
        return true;
    if (!take_one_of(at, "+-") || !take_digits(at, 2, &hours))
        return false;
    take_one_of(at, ":");
    if (!take_digits(at, 2, &minutes) || hours > 23 || minutes > 59)
        return false;
    *seconds_east = sign * (hours * 3600 + minutes * 60);
    return true;
}

static bool date_exists(const struct tm *date)
{
    static const int days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    int year = date->tm_year, month = date->tm_mon;
    bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);

    return month >= 1 && month <= 12 && date->tm_mday >= 1 &&
           date->tm_mday <= days[month - 1] + (leap && month == 2) && date->tm_hour <= 23 &&
           date->tm_min <= 59 && date->tm_sec <= 60;
}

int nanos_parse_rfc3339(const char *text, nanos_t *instant, struct error *err)
{
    const char *at = text;
    struct tm date = {0};
    nanos_t fraction;
    int seconds_east;

    if (!take_date_and_time(&at, &date) || !take_fraction(&at, &fraction) ||
        !take_zone(&at, &seconds_east) || *at != '\0')
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not an RFC 3339 time; write it with its zone, as in "
                         "2026-01-05T10:00:00Z",
                         text);
    if (!date_exists(&date))
        return error_set(err, STATUS_BAD_INPUT, "'%.80s': there is no such date or time", text);
    if (date.tm_year < 1900 || date.tm_year > 2200)
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is outside the years 1900 to 2200", text);
    date.tm_year -= 1900;
    date.tm_mon -= 1;
    *instant = ((nanos_t)timegm(&date) - seconds_east) * SECOND + fraction;
    return 0;
}

void nanos_sleep(nanos_t span)
{
    if (span > 0)
        nanosleep(&(struct timespec){.tv_sec = span / SECOND, .tv_nsec = span % SECOND}, NULL);
}

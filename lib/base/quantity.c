#include "base/quantity.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/text.h"

#define DIGITS "0123456789"
#define MAX_DIGITS 25 /* leaves room in 128 bits to multiply by a unit */

/* digits x 10^exponent, kept in decimal so that 1.1ms and 14.88Mpps are exact. */
struct decimal {
    bool negative;
    unsigned __int128 digits;
    int exponent;
    char unit[24]; /* what followed, without spaces */

    /* ',' or '.' if that alone, before three digits, could also group thousands: "1,500". */
    char ambiguous_mark;
};

static int take_digits(const char **at, bool after_point, struct decimal *number, int *significant)
{
    int count = 0;

    for (; isdigit((unsigned char)**at); ++*at, count++) {
        if (*significant < MAX_DIGITS) {
            number->digits = number->digits * 10 + (unsigned)(**at - '0');
            *significant += number->digits != 0;
            number->exponent -= after_point;
        } else {
            number->exponent += !after_point;
        }
    }
    return count;
}

/* Where a group of three digits starts, if a mark that can part thousands is next; else NULL. */
static const char *group_after(const char *at)
{
    const char *group = *at && strchr(",.'_", *at) ? at + 1 : text_skip_spaces(at);

    if (strncmp(at, "\u2019", 3) == 0)
        group = at + 3;
    return group > at && strspn(group, DIGITS) == 3 ? group : NULL;
}

/* Takes "1 500", "1,500,000" and "1.500,25" as well as "1500.25" and "1500,25". */
static bool take_mantissa(const char **at, struct decimal *number)
{
    bool leading_zero = **at == '0';
    int significant = 0, count = take_digits(at, false, number, &significant);
    const char *group = count >= 1 && count <= 3 && !leading_zero ? group_after(*at) : NULL;
    char grouping = '\0';

    if (group && strchr(",.", **at) && group[3] != ',' && group[3] != '.')
        number->ambiguous_mark = **at;
    else if (group)
        grouping = **at;
    while (grouping && **at == grouping && (group = group_after(*at))) {
        *at = group;
        take_digits(at, false, number, &significant);
    }
    if (**at != grouping &&
        (**at == '.' || (**at == ',' && count > 0 && isdigit((unsigned char)(*at)[1])))) {
        ++*at;
        count += take_digits(at, true, number, &significant);
    }
    return count > 0;
}

static void take_exponent(const char **at, struct decimal *number)
{
    const char *next = *at;
    int value = 0;

    if (*next != 'e' && *next != 'E')
        return;
    bool negative = *++next == '-';
    next += *next == '-' || *next == '+';
    if (!isdigit((unsigned char)*next))
        return;
    for (; isdigit((unsigned char)*next); next++)
        if (value < 1000)
            value = value * 10 + (*next - '0');
    number->exponent += negative ? -value : value;
    *at = next;
}

static bool scan(const char *text, struct decimal *number)
{
    const char *at = text_skip_spaces(text);
    size_t length = 0;

    bool minus_sign = strncmp(at, "\u2212", 3) == 0;
    *number = (struct decimal){.negative = minus_sign || *at == '-'};
    at += minus_sign ? 3 : *at == '-' || *at == '+';
    if (!take_mantissa(&at, number))
        return false;
    take_exponent(&at, number);
    for (at = text_skip_spaces(at); *at; at = text_skip_spaces(at + 1)) {
        if (length == sizeof(number->unit) - 1)
            return false;
        number->unit[length++] = *at;
    }
    return true;
}

static int ambiguous(const char *text, const struct decimal *number, struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT,
                     "'%.80s' is ambiguous: the %s could mark decimals or thousands; %s", text,
                     number->ambiguous_mark == ',' ? "comma" : "point",
                     number->ambiguous_mark == ',' ? "write a point for decimals, or leave it out"
                                                   : "write the number without it");
}

/* Rounds to the nearest. False if it does not fit. */
static bool to_integer(struct decimal number, int64_t *value, bool *exact)
{
    unsigned dropped = 0;

    *exact = true;
    for (; number.exponent < 0; number.exponent++) {
        dropped = (unsigned)(number.digits % 10);
        *exact = *exact && dropped == 0;
        number.digits /= 10;
    }
    number.digits += dropped >= 5;
    for (; number.exponent > 0 && number.digits <= INT64_MAX; number.exponent--)
        number.digits *= 10;
    if (number.digits > INT64_MAX)
        return false;
    *value = number.negative ? -(int64_t)number.digits : (int64_t)number.digits;
    return true;
}

/* Goes through strtod(), so that there is one rounding only. */
static double to_double(const struct decimal *number, int scale)
{
    const uint64_t half = 1000000000000000000;
    char text[64];

    snprintf(text, sizeof(text), "%" PRIu64 "%018" PRIu64 "e%d", (uint64_t)(number->digits / half),
             (uint64_t)(number->digits % half), number->exponent + scale);
    double magnitude = strtod(text, NULL);
    return number->negative && magnitude > 0 ? -magnitude : magnitude;
}

/* names is a list such as "|s|sec|". */
static bool unit_is(const char *unit, const char *names)
{
    char wanted[40];

    snprintf(wanted, sizeof(wanted), "|%s|", unit);
    return !strchr(unit, '|') && strcasestr(names, wanted);
}

static bool scale_to_nanoseconds(struct decimal *number)
{
    static const struct {
        const char *names;
        unsigned factor;
        int exponent;
    } units[] = {
        {"|ns|nsec|nanosecond|nanoseconds|", 1, 0},
        {"|us|usec|\u00b5s|\u03bcs|\u00b5sec|\u03bcsec|microsecond|microseconds|", 1, 3},
        {"|ms|msec|millisecond|milliseconds|", 1, 6},
        {"||s|sec|secs|second|seconds|", 1, 9},
        {"|min|mins|minute|minutes|", 60, 9},
        {"|h|hr|hrs|hour|hours|", 3600, 9},
        {"|d|day|days|", 86400, 9},
    };

    for (size_t i = 0; i < sizeof(units) / sizeof(units[0]); i++) {
        if (unit_is(number->unit, units[i].names)) {
            number->digits *= units[i].factor;
            number->exponent += units[i].exponent;
            return true;
        }
    }
    return false;
}

int quantity_parse_time(const char *text, nanos_t *span, struct error *err)
{
    struct decimal number;
    bool exact;

    if (!scan(text, &number) || !scale_to_nanoseconds(&number))
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a time; write a number with ns, us, ms, s, min, h or d, "
                         "as in 1.5ms",
                         text);
    if (number.ambiguous_mark == ',')
        return ambiguous(text, &number, err);
    if (!to_integer(number, span, &exact))
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is too long a time", text);
    return 0;
}

/* "MB/s" may well mean bytes. */
static bool could_be_bytes(const char *unit)
{
    const char *last = strrchr(unit, 'B');

    return strcasestr(unit, "byte") || (last && (!strcmp(last, "Bps") || !strcmp(last, "B/s")));
}

static bool read_rate_unit(const char *unit, enum rate_unit *kind, int *scale)
{
    static const char prefixes[] = "kmgt";
    const char *prefix = *unit ? strchr(prefixes, tolower((unsigned char)*unit)) : NULL;

    *scale = prefix ? 3 * (int)(prefix - prefixes + 1) : 0;
    unit += prefix != NULL;
    if ((!prefix && !*unit) || unit_is(unit, "|pps|fps|p/s|pkt/s|pkts/s|packets/s|frames/s|hz|"))
        *kind = RATE_PPS;
    else if (unit_is(unit, "|bps|b/s|bit|bit/s|bits/s|bit/sec|bits/sec|"))
        *kind = RATE_BPS;
    else if (!prefix && unit_is(unit, "|%|"))
        *kind = RATE_PERCENT;
    else
        return false;
    return true;
}

int quantity_parse_rate(const char *text, struct rate *rate, struct error *err)
{
    struct decimal number;
    enum rate_unit unit;
    int scale;

    if (strcasecmp(text_skip_spaces(text), "max") == 0) {
        *rate = (struct rate){RATE_MAX, 0};
        return 0;
    }
    if (could_be_bytes(text))
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' could mean bytes; give the rate in bits, as in 100Mbps", text);
    if (!scan(text, &number) || !read_rate_unit(number.unit, &unit, &scale))
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a rate; write it as 1000pps, 100Mbps, 50%% or max", text);
    /* Nobody writes ten packets a second as 10.000pps, but many write ten thousand so. */
    if (number.ambiguous_mark == ',' ||
        (number.ambiguous_mark && unit == RATE_PPS && scale == 0 && number.digits % 100 == 0))
        return ambiguous(text, &number, err);

    double value = to_double(&number, scale);
    if (value <= 0)
        return error_set(err, STATUS_BAD_INPUT, "the rate '%.80s' must be above zero", text);
    if (!isfinite(value))
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is too high a rate", text);
    if (unit == RATE_PERCENT && value > 100)
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is above line rate, which is 100%%", text);
    *rate = (struct rate){unit, value};
    return 0;
}

int quantity_parse_fraction(const char *text, double *fraction, struct error *err)
{
    struct decimal number;

    if (!scan(text, &number) || !unit_is(number.unit, number.digits ? "|%|" : "||%|"))
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a percentage; write it with its sign, as in 0.01%%", text);

    double value = to_double(&number, -2);
    if (value < 0 || value > 1)
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is outside 0%% to 100%%", text);
    *fraction = value;
    return 0;
}

static bool scan_integer(const char *text, struct decimal *number, int64_t *value)
{
    bool exact;

    if (text[0] == '0' && tolower((unsigned char)text[1]) == 'x') {
        char *end;
        unsigned long long parsed = strtoull(text, &end, 16);

        *value = (int64_t)parsed;
        return *end == '\0' && parsed <= INT64_MAX;
    }
    if (!scan(text, number) || *number->unit)
        return false;
    /* A whole number has no use for a decimal comma. */
    number->exponent += number->ambiguous_mark == ',' && number->exponent == -3 ? 3 : 0;
    return to_integer(*number, value, &exact) && exact;
}

int quantity_parse_integer(const char *text, int64_t least, int64_t most, int64_t *value,
                           struct error *err)
{
    struct decimal number = {0};
    int64_t parsed = 0;
    bool whole = scan_integer(text, &number, &parsed);

    if (number.ambiguous_mark == '.' && number.exponent == -3 && !*number.unit)
        return ambiguous(text, &number, err);
    if (!whole || parsed < least || parsed > most)
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a whole number from %" PRId64 " to %" PRId64, text, least,
                         most);
    *value = parsed;
    return 0;
}

int quantity_parse_number(const char *text, double *value, struct error *err)
{
    struct decimal number;

    if (!scan(text, &number) || *number.unit || !isfinite(to_double(&number, 0)))
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is not a number", text);
    if (number.ambiguous_mark == ',')
        return ambiguous(text, &number, err);
    *value = to_double(&number, 0);
    return 0;
}

struct short_text number_text(double value)
{
    struct short_text out;

    for (int digits = 15; digits <= 17; digits++) {
        snprintf(out.text, sizeof(out.text), "%.*g", digits, value);
        if (strtod(out.text, NULL) == value)
            break;
    }
    return out;
}

struct short_text rate_text(struct rate rate)
{
    static const char *const prefixes[] = {"", "k", "M", "G"};
    struct short_text out;

    if (rate.unit == RATE_MAX)
        return (struct short_text){"max"};
    if (rate.unit == RATE_PERCENT) {
        snprintf(out.text, sizeof(out.text), "%s%%", number_text(rate.value).text);
        return out;
    }
    /* The largest prefix that loses no digit; packet rates below a million read best in full. */
    for (int i = 3;; i--) {
        double scaled = rate.value / pow(1000, i);
        struct error ignored;
        struct rate back;

        if (i > 0 && (scaled < 1 || (i == 1 && rate.unit == RATE_PPS)))
            continue;
        snprintf(out.text, sizeof(out.text), "%s%s%s", number_text(scaled).text, prefixes[i],
                 rate.unit == RATE_PPS ? "pps" : "bps");
        if (i == 0 ||
            (quantity_parse_rate(out.text, &back, &ignored) == 0 && back.value == rate.value))
            return out;
    }
}

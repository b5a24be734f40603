#include "base/quantity.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_DIGITS 25 /* leaves room in 128 bits to multiply by a unit */

/* digits x 10^exponent, kept in decimal so that 1.1ms and 14.88Mpps are exact. */
struct decimal {
    bool negative;
    unsigned __int128 digits;
    int exponent;
    char unit[16]; /* what followed, without spaces */
};

static const char *skip_spaces(const char *at)
{
    for (;;) {
        if (isspace((unsigned char)*at))
            at++;
        else if (strncmp(at, "\u00a0", 2) == 0)
            at += 2;
        else if (strncmp(at, "\u202f", 3) == 0)
            at += 3;
        else
            return at;
    }
}

static bool take_mantissa(const char **at, struct decimal *number)
{
    bool any = false, after_point = false;
    int significant = 0;

    for (;; ++*at) {
        if (**at == '.' && !after_point) {
            after_point = true;
        } else if (!isdigit((unsigned char)**at)) {
            return any;
        } else if (significant < MAX_DIGITS) {
            number->digits = number->digits * 10 + (unsigned)(**at - '0');
            significant += number->digits != 0;
            number->exponent -= after_point;
            any = true;
        } else {
            number->exponent += !after_point;
        }
    }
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
    const char *at = skip_spaces(text);
    size_t length = 0;

    *number = (struct decimal){.negative = *at == '-'};
    at += *at == '-' || *at == '+';
    if (!take_mantissa(&at, number))
        return false;
    take_exponent(&at, number);
    for (at = skip_spaces(at); *at; at = skip_spaces(at + 1)) {
        if (length == sizeof(number->unit) - 1)
            return false;
        number->unit[length++] = *at;
    }
    return true;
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
    char wanted[32];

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
        {"|ns|nsec|", 1, 0},
        {"|us|usec|\u00b5s|\u03bcs|", 1, 3},
        {"|ms|msec|", 1, 6},
        {"||s|sec|secs|second|seconds|", 1, 9},
        {"|min|mins|minute|minutes|", 60, 9},
        {"|h|hr|hour|hours|", 3600, 9},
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
    if (!to_integer(number, span, &exact))
        return error_set(err, STATUS_BAD_INPUT, "'%.80s' is too long a time", text);
    return 0;
}

static bool read_rate_unit(const char *unit, enum rate_unit *kind, int *scale)
{
    static const char prefixes[] = "kmgt";
    const char *prefix = *unit ? strchr(prefixes, tolower((unsigned char)*unit)) : NULL;

    *scale = prefix ? 3 * (int)(prefix - prefixes + 1) : 0;
    unit += prefix != NULL;
    if (strcmp(unit, "Bps") == 0 || strcmp(unit, "B/s") == 0)
        return false; /* may well mean bytes */
    if (unit_is(unit, prefix ? "|pps|fps|p/s|" : "||pps|fps|p/s|"))
        *kind = RATE_PPS;
    else if (unit_is(unit, "|bps|b/s|bit|bit/s|bits/s|"))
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

    if (strcasecmp(skip_spaces(text), "max") == 0) {
        *rate = (struct rate){RATE_MAX, 0};
        return 0;
    }
    if (!scan(text, &number) || !read_rate_unit(number.unit, &unit, &scale))
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a rate; write it as 1000pps, 100Mbps, 50%% or max", text);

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

static bool scan_integer(const char *text, int64_t *value)
{
    struct decimal number;
    bool exact;

    if (text[0] == '0' && tolower((unsigned char)text[1]) == 'x') {
        char *end;
        unsigned long long parsed = strtoull(text, &end, 16);

        *value = (int64_t)parsed;
        return *end == '\0' && parsed <= INT64_MAX;
    }
    return scan(text, &number) && !*number.unit && to_integer(number, value, &exact) && exact;
}

int quantity_parse_integer(const char *text, int64_t least, int64_t most, int64_t *value,
                           struct error *err)
{
    int64_t parsed;

    if (!scan_integer(text, &parsed) || parsed < least || parsed > most)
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

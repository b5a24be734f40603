#include "base/date.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#define COUNT(array) (sizeof(array) / sizeof(*(array)))
#define MAX_DATE_NUMBERS 3

struct number {
    int value;
    int digits;
};

/* The parts of a text, in whatever order they came. */
struct parts {
    struct number numbers[MAX_DATE_NUMBERS];
    unsigned number_count;
    int named_month; /* from 1, or 0 */
    bool dotted;
    bool has_clock;
    bool has_seconds;
    int hour, minute, second;
    int fraction;
    bool has_offset;
    bool has_zone;
    int minutes_east;
    char unknown_zone[8];
};

static const char *const months[] = {"january",   "february", "march",    "april",
                                     "may",       "june",     "july",     "august",
                                     "september", "october",  "november", "december"};
static const char *const weekdays[] = {"monday", "tuesday",  "wednesday", "thursday",
                                       "friday", "saturday", "sunday"};

/* Names with two common meanings, such as CST, IST and BST, are left out. */
static const struct {
    const char *name;
    int hours_east;
} zones[] = {
    {"Z", 0},    {"UT", 0},   {"UTC", 0},  {"GMT", 0},   {"WET", 0},   {"WEST", 1}, {"CET", 1},
    {"CEST", 2}, {"MEZ", 1},  {"MESZ", 2}, {"EET", 2},   {"EEST", 3},  {"MSK", 3},  {"HKT", 8},
    {"SGT", 8},  {"JST", 9},  {"KST", 9},  {"AEST", 10}, {"AEDT", 11}, {"EST", -5}, {"EDT", -4},
    {"CDT", -5}, {"MST", -7}, {"MDT", -6}, {"PST", -8},  {"PDT", -7},
};

/* No more than eight digits, which is the longest that any part has. */
static struct number take_number(const char **at)
{
    struct number number = {0};

    for (; isdigit((unsigned char)**at) && number.digits < 8; ++*at, number.digits++)
        number.value = number.value * 10 + (**at - '0');
    return number;
}

static bool take_after_colon(const char **at, int *value)
{
    if (**at != ':')
        return false;
    ++*at;

    struct number number = take_number(at);

    *value = number.digits == 2 ? number.value : 99;
    return true;
}

/* 10:00, 10:00:00 or 100000, perhaps with a fraction, whose digits after the ninth are dropped. */
static bool take_clock(const char **at, struct number first, struct parts *parts)
{
    parts->has_clock = parts->has_seconds = true;
    if (first.digits == 6) {
        parts->hour = first.value / 10000;
        parts->minute = first.value / 100 % 100;
        parts->second = first.value % 100;
    } else {
        parts->hour = first.value;
        take_after_colon(at, &parts->minute);
        parts->has_seconds = take_after_colon(at, &parts->second);
    }
    if ((**at != '.' && **at != ',') || !isdigit((unsigned char)(*at)[1]))
        return true;
    for (int weight = SECOND / 10; isdigit((unsigned char)*++*at); weight /= 10)
        parts->fraction += (**at - '0') * weight;
    return parts->has_seconds;
}

static bool take_numeric(const char **at, struct parts *parts)
{
    struct number number = take_number(at);

    if (isdigit((unsigned char)**at))
        return false;
    if (**at == ':' || (number.digits == 6 && parts->number_count == MAX_DATE_NUMBERS))
        return !parts->has_clock && take_clock(at, number, parts);
    if (number.digits == 8 && parts->number_count == 0) {
        parts->numbers[0] = (struct number){number.value / 10000, 4};
        parts->numbers[1] = (struct number){number.value / 100 % 100, 2};
        parts->numbers[2] = (struct number){number.value % 100, 2};
        parts->number_count = MAX_DATE_NUMBERS;
        return true;
    }
    if (parts->number_count == MAX_DATE_NUMBERS)
        return false;
    parts->dotted |= parts->number_count == 0 && **at == '.';
    parts->numbers[parts->number_count++] = number;
    return true;
}

/* +2, +02, +0200 or +02:00, alone or after UTC or GMT. */
static bool take_offset(const char **at, struct parts *parts)
{
    int sign = *(*at)++ == '-' ? -1 : 1;
    struct number number = take_number(at);
    int hours = number.digits == 4 ? number.value / 100 : number.value;
    int minutes = number.digits == 4 ? number.value % 100 : 0;

    if (number.digits <= 2)
        take_after_colon(at, &minutes);
    if (parts->has_offset || parts->minutes_east || number.digits == 0 || hours > 23 ||
        minutes > 59)
        return false;
    parts->has_offset = parts->has_zone = true;
    parts->minutes_east = sign * (hours * 60 + minutes);
    return true;
}

/* From 1, or 0 if word is not the start of any of the names. */
static int find_name(const char *word, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count && strlen(word) >= 3; i++)
        if (strncasecmp(word, names[i], strlen(word)) == 0)
            return (int)i + 1;
    return 0;
}

/* After an offset, a name only repeats it. */
static bool take_zone_name(const char *word, struct parts *parts)
{
    if (parts->has_zone || *parts->unknown_zone)
        return parts->has_offset;
    for (size_t i = 0; i < COUNT(zones); i++) {
        if (strcasecmp(word, zones[i].name) == 0) {
            parts->minutes_east = zones[i].hours_east * 60;
            return parts->has_zone = true;
        }
    }
    snprintf(parts->unknown_zone, sizeof(parts->unknown_zone), "%s", word);
    return true;
}

static bool take_word(const char **at, struct parts *parts)
{
    char word[12] = "";

    for (size_t length = 0; isalpha((unsigned char)**at); ++*at) {
        if (length == sizeof(word) - 1)
            return false;
        word[length++] = **at;
    }
    if (!parts->named_month && (parts->named_month = find_name(word, months, COUNT(months))))
        return true;
    if (!parts->has_clock)
        return find_name(word, weekdays, COUNT(weekdays)) || strcasestr("T st nd rd th at", word);
    if (strcasecmp(word, "AM") != 0 && strcasecmp(word, "PM") != 0)
        return take_zone_name(word, parts);
    if (parts->hour < 1 || parts->hour > 12)
        return false;
    parts->hour = parts->hour % 12 + (toupper((unsigned char)*word) == 'P' ? 12 : 0);
    return true;
}

static bool take_parts(const char *at, struct parts *parts)
{
    bool good = true;

    while (*at && good) {
        if (isdigit((unsigned char)*at))
            good = take_numeric(&at, parts);
        else if (isalpha((unsigned char)*at))
            good = take_word(&at, parts);
        else if (parts->has_clock && (*at == '+' || *at == '-'))
            good = take_offset(&at, parts);
        else if (strncmp(at, "\u00a0", 2) == 0 || strncmp(at, "\u202f", 3) == 0)
            at += *at == '\xc2' ? 2 : 3;
        else
            good = strchr(" -/.,_()", *at++) != NULL;
    }
    return good && parts->has_clock && parts->number_count + !!parts->named_month == 3;
}

/* Sets the year, the month from 1, and the day. False if no number is a year written in full. */
static bool place_numbers(const struct parts *parts, enum date_order order, struct date *date,
                          struct tm *day)
{
    const struct number *numbers = parts->numbers;
    bool year_first = numbers[0].digits == 4;
    struct number year = numbers[year_first ? 0 : parts->number_count - 1];
    int first = numbers[year_first].value, second = numbers[year_first + 1].value;

    if (parts->named_month) {
        second = parts->named_month;
        order = DATE_DAY_FIRST;
    } else if (year_first) {
        order = DATE_MONTH_FIRST;
    } else if (first > 12 || second > 12) {
        order = date->order = first > 12 ? DATE_DAY_FIRST : DATE_MONTH_FIRST;
    } else {
        date->swappable = first != second;
    }
    day->tm_year = year.value;
    day->tm_mon = order == DATE_MONTH_FIRST ? first : second;
    day->tm_mday = order == DATE_MONTH_FIRST ? second : first;
    return year.digits == 4;
}

static int bad_date(const char *text, const char *cause, struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT, "'%.80s' %s; write it as in 2026-01-05T10:00:00+01:00",
                     text, cause);
}

int date_read(const char *text, enum date_order order, struct date *date, struct error *err)
{
    struct parts parts = {0};
    struct short_text standard;
    struct tm day;

    *date = (struct date){0};
    if (text[strcspn(text, "Z")] && nanos_parse_rfc3339(text, &date->instant, err) == 0)
        return 0;
    if (!take_parts(text, &parts))
        return bad_date(text, "is not a date with a time of day", err);
    if (!place_numbers(&parts, order, date, &day))
        return bad_date(text, "has no year of four digits", err);
    if (*parts.unknown_zone && !parts.has_offset)
        return bad_date(text, "names a zone that is unknown, or has several meanings", err);
    snprintf(standard.text, sizeof(standard.text), "%04d-%02d-%02dT%02d:%02d:%02dZ", day.tm_year,
             day.tm_mon, day.tm_mday, parts.hour, parts.minute, parts.second);
    if (nanos_parse_rfc3339(standard.text, &date->instant, err) < 0)
        return bad_date(text, "is no date and time of the years 1900 to 2200", err);
    date->instant += parts.fraction - parts.minutes_east * (60 * SECOND);
    date->dotted = parts.dotted;
    date->lacks_zone = !parts.has_zone;
    date->lacks_seconds = !parts.has_seconds;
    return 0;
}

int date_parse(const char *text, nanos_t *instant, struct error *err)
{
    struct date date;

    if (date_read(text, DATE_ORDER_UNKNOWN, &date, err) < 0)
        return -1;
    if (date.swappable)
        return bad_date(text, "has a day and a month that could be swapped", err);
    if (date.lacks_zone)
        return bad_date(text, "has no time zone", err);
    *instant = date.instant;
    return 0;
}

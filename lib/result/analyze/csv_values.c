#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/quantity.h"
#include "base/text.h"
#include "result/analyze/csv.h"
#include "result/singletons/block.h"

#define DIGITS "0123456789"
#define MAX_DIGITS 60
#define MAX_EXPONENT 99
#define GROUP_SIZE 3

enum assumption {
    ASSUMED_MARK = 1,
    ASSUMED_ONE_COLUMN = 2,
    ASSUMED_UTC = 4,
    ASSUMED_DAY_FIRST = 8,
    ASSUMED_ONE_DAY = 16,
};

/* A decimal number as it is written. Its last point or comma is taken as the decimal mark, unless
 * the same one came before. */
struct numeral {
    bool negative;
    char digits[MAX_DIGITS + 1];
    unsigned length;
    unsigned decimals;
    char decimal_mark; /* or 0 */
    char group_mark;   /* or 0 */
    long exponent;
    const char *rest;
};

static int bad_cell(const char *cell, const char *cause, struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT, "'%.60s' %s", text_is_printable(cell) ? cell : "?",
                     cause);
}

static void assume(struct csv_conventions *conventions, enum assumption what, const char *cell,
                   const char *text)
{
    if (!conventions->warnings || conventions->warned & what)
        return;
    conventions->warned |= what;
    warnings_add(conventions->warnings, "in cells such as '%.60s', %s", cell, text);
}

/* The size of a sign that can stand between digits, or 0. All spaces give ' '. */
static size_t take_mark(const char *at, char *mark)
{
    *mark = ' ';
    if (strncmp(at, "\u00a0", 2) == 0)
        return 2;
    if (strncmp(at, "\u202f", 3) == 0 || strncmp(at, "\u2019", 3) == 0)
        return 3;
    *mark = *at;
    return *at && strchr(".,' ", *at);
}

static bool take_digits(const char **at, struct numeral *numeral)
{
    size_t count = strspn(*at, DIGITS);

    if (count > MAX_DIGITS - numeral->length)
        return false;
    memcpy(numeral->digits + numeral->length, *at, count);
    numeral->length += (unsigned)count;
    *at += count;
    return true;
}

/* Takes groups of thousands only where they cannot be decimals. */
static bool take_groups(const char **at, struct numeral *numeral)
{
    const char *end = *at;
    unsigned groups = 0;
    char first, mark;
    size_t size;

    if (numeral->length == 0 || numeral->length > GROUP_SIZE || *numeral->digits == '0' ||
        !take_mark(end, &first))
        return true;
    for (; (size = take_mark(end, &mark)) && mark == first &&
           strspn(end + size, DIGITS) == GROUP_SIZE;
         groups++)
        end += size + GROUP_SIZE;
    if (groups == 0 || (groups == 1 && strchr(".,", first) && *end != '.' && *end != ','))
        return true;
    numeral->group_mark = first;
    while (*at < end) {
        *at += take_mark(*at, &mark);
        if (!take_digits(at, numeral))
            return false;
    }
    return true;
}

static bool scan(const char *at, struct numeral *numeral)
{
    size_t sign = strncmp(at, "\u2212", 3) == 0 ? 3 : *at == '-' || *at == '+';

    *numeral = (struct numeral){.negative = sign && *at != '+'};
    at += sign;
    if (!take_digits(&at, numeral) || (*at && !take_groups(&at, numeral)))
        return false;
    if ((*at == '.' || *at == ',') && *at != numeral->group_mark) {
        unsigned whole = numeral->length;

        numeral->decimal_mark = *at++;
        if (!take_digits(&at, numeral))
            return false;
        numeral->decimals = numeral->length - whole;
    }
    numeral->rest = at;
    if ((*at == 'e' || *at == 'E') &&
        isdigit((unsigned char)at[1 + (at[1] == '-' || at[1] == '+')]))
        numeral->exponent = strtol(at + 1, (char **)&numeral->rest, 10);
    return numeral->length > 0 && numeral->exponent <= MAX_EXPONENT &&
           numeral->exponent >= -MAX_EXPONENT;
}

/* As in 1,234 or 12.500. */
static bool may_be_grouped(const struct numeral *numeral)
{
    return numeral->decimals == GROUP_SIZE && numeral->length > GROUP_SIZE &&
           numeral->length <= 2 * GROUP_SIZE && *numeral->digits != '0' && !numeral->group_mark &&
           !numeral->exponent;
}

static unsigned mark_bit(char mark)
{
    return mark == '.' ? 1 : mark == ',' ? 2 : 0;
}

/* Decides between decimals and thousands: by the file's other cells, or else by its separator.
 * Semicolons go with decimal commas, and few delays are thousands of milliseconds. */
static int settle_mark(struct csv_conventions *conventions, const char *cell, nanos_t unit,
                       struct numeral *numeral, struct error *err)
{
    unsigned mark = mark_bit(numeral->decimal_mark);
    bool groups = conventions->group_marks & mark;
    bool usual = numeral->decimal_mark == (conventions->separator == ';' ? ',' : '.');

    if (groups && !(conventions->decimal_marks & mark)) {
        numeral->decimals = 0;
        return 0;
    }
    if (!groups && conventions->decimal_marks == mark)
        return 0;
    if (!conventions->decimal_marks &&
        (conventions->group_marks || (usual && (unit > 1 || conventions->separator == ','))))
        return 0;
    if (conventions->decimal_marks || unit < MILLISECOND || conventions->separator == ',')
        return bad_cell(
            cell,
            "may have decimals or a thousands separator; save the table without "
            "thousands separators, and with decimal points and commas between the cells",
            err);
    assume(conventions, ASSUMED_MARK, cell, "the last three digits are taken as decimals");
    return 0;
}

static int to_nanos(struct csv_conventions *conventions, const char *cell, nanos_t unit,
                    struct numeral *numeral, nanos_t *span, struct error *err)
{
    char text[MAX_DIGITS + 32];

    if (!may_be_grouped(numeral)) {
        conventions->decimal_marks |= mark_bit(numeral->decimal_mark);
        conventions->group_marks |= mark_bit(numeral->group_mark);
    } else if (settle_mark(conventions, cell, unit, numeral, err) < 0) {
        return -1;
    }
    if (numeral->decimal_mark == ',' && conventions->separator == CSV_NO_SEPARATOR &&
        numeral->decimals)
        assume(conventions, ASSUMED_ONE_COLUMN, cell,
               "the comma is taken as a decimal mark, since the header has one column");

    long exponent = numeral->exponent - numeral->decimals;

    for (; unit > 1; unit /= 10)
        exponent++;
    if (exponent == 0 && numeral->length < 19) {
        *span = strtoll(numeral->digits, NULL, 10) * (numeral->negative ? -1 : 1);
        return 0;
    }
    snprintf(text, sizeof(text), "%s%se%ldns", numeral->negative ? "-" : "", numeral->digits,
             exponent);
    if (quantity_parse_time(text, span, err) < 0)
        *span = NANOS_NEVER;
    return 0;
}

/* A cell may name its own unit. False if something else follows its number. */
static bool take_unit(const struct numeral *numeral, nanos_t *unit)
{
    if (!*numeral->rest)
        return true;
    *unit = strpbrk(numeral->rest, ".,/-+%") ? 0 : csv_unit(numeral->rest);
    return *unit != 0;
}

int csv_parse_delay(struct csv_conventions *conventions, const char *cell, nanos_t unit,
                    enum row_fate *fate, nanos_t *delay, struct error *err)
{
    static const struct {
        const char *word;
        enum row_fate fate;
    } words[] = {{"", ROW_LOST},           {"lost", ROW_LOST},          {"undefined", ROW_LOST},
                 {"inf", ROW_LOST},        {"+inf", ROW_LOST},          {"infinity", ROW_LOST},
                 {"untimed", ROW_UNTIMED}, {"undecided", ROW_UNDECIDED}};
    struct numeral numeral;

    if (scan(cell, &numeral) && take_unit(&numeral, &unit)) {
        *fate = ROW_TIMED;
        if (!unit)
            return bad_cell(cell,
                            "has no unit; name the column delay_ns, delay_us, delay_ms or "
                            "delay_s",
                            err);
        if (to_nanos(conventions, cell, unit, &numeral, delay, err) < 0)
            return -1;
        return singleton_span_in_range(*delay) ? 0 : bad_cell(cell, "is too long a delay", err);
    }
    for (size_t i = 0; i < sizeof(words) / sizeof(*words); i++) {
        *fate = words[i].fate;
        if (strcasecmp(cell, words[i].word) == 0)
            return 0;
    }
    return bad_cell(cell, "is not a delay; write a plain number, or 'lost' for a lost packet", err);
}

static int settle_order(struct csv_conventions *conventions, const char *cell,
                        const struct date *date, struct error *err)
{
    if (!conventions->date_order)
        conventions->date_order = date->order;
    if (date->order && date->order != conventions->date_order)
        return bad_cell(cell, "has day and month in another order than other cells; keep to one",
                        err);
    if (!date->swappable || conventions->date_order)
        return 0;
    if (!date->dotted)
        return bad_cell(cell,
                        "has a day and a month that could be swapped; write dates as in "
                        "2026-01-05",
                        err);
    assume(conventions, ASSUMED_DAY_FIRST, cell, "the day is taken to come before the month");
    return 0;
}

static int parse_date(struct csv_conventions *conventions, const char *cell, nanos_t *time,
                      struct error *err)
{
    static const char rounded[] = "has lost digits, as in a spreadsheet; use the original file";
    size_t hour = strspn(cell, DIGITS);
    bool time_of_day = hour <= 2 && cell[hour] == ':' && strlen(cell) < 40;
    struct short_text dated;
    struct date date;

    if (time_of_day && !strchr(cell + hour + 1, ':'))
        return bad_cell(cell, rounded, err);
    if (time_of_day)
        snprintf(dated.text, sizeof(dated.text), "1970-01-01 %s", cell);
    if (date_read(time_of_day ? dated.text : cell, conventions->date_order, &date, err) < 0)
        return time_of_day || !text_is_printable(cell) ? bad_cell(cell, "is not a time", err) : -1;
    if (date.lacks_seconds)
        return bad_cell(cell, rounded, err);
    if (time_of_day)
        assume(conventions, ASSUMED_ONE_DAY, cell,
               "there is no date, so all are taken as of one day");
    else if (date.lacks_zone && !conventions->dates_in_utc)
        assume(conventions, ASSUMED_UTC, cell, "there is no time zone, so UTC is taken");
    *time = date.instant;
    return settle_order(conventions, cell, &date, err);
}

int csv_parse_time(struct csv_conventions *conventions, const char *cell, nanos_t unit,
                   nanos_t *time, struct error *err)
{
    struct numeral numeral;
    int status;

    *time = NANOS_UNDEFINED;
    if (!*cell)
        return 0;
    if (strchr(cell, ':') || !scan(cell, &numeral) || !take_unit(&numeral, &unit))
        status = parse_date(conventions, cell, time, err);
    else if (numeral.exponent > (long)numeral.decimals)
        status = bad_cell(cell, "has been rounded, as spreadsheets do; use the original file", err);
    else
        status = to_nanos(conventions, cell, unit ? unit : SECOND, &numeral, time, err);
    if (status < 0 || singleton_time_in_range(*time))
        return status;
    return bad_cell(cell,
                    "is out of range; if it does not count seconds, name the column "
                    "time_ms, time_us or time_ns",
                    err);
}

static int bad_count(const char *cell, uint64_t most, struct error *err)
{
    return error_set(err, STATUS_BAD_INPUT, "'%.60s' is not a whole number from 0 to %" PRIu64,
                     text_is_printable(cell) ? cell : "?", most);
}

/* A count has no fraction: data frames write 12 as 12.0, and 1,234 is in thousands. Only 12.000
 * could be either, and then the file's other counts show which. */
int csv_parse_count(struct csv_conventions *conventions, const char *cell, uint64_t most,
                    uint64_t *count, struct error *err)
{
    struct numeral numeral;

    if (!scan(cell, &numeral) || *numeral.rest || numeral.negative || numeral.exponent < 0 ||
        numeral.exponent > (long)numeral.decimals)
        return bad_count(cell, most, err);

    char *fraction = numeral.digits + numeral.length - numeral.decimals + numeral.exponent;
    bool zeros = !fraction[strspn(fraction, "0")];
    unsigned mark = mark_bit(numeral.decimal_mark);

    if (!may_be_grouped(&numeral)) {
        conventions->counts_have_decimals |= numeral.decimals == GROUP_SIZE;
        if (!zeros)
            return bad_count(cell, most, err);
        *fraction = '\0';
    } else if (!zeros && !conventions->counts_have_decimals) {
        conventions->group_marks |= mark;
    } else if (zeros && conventions->counts_have_decimals) {
        *fraction = '\0';
    } else if (!zeros || !(conventions->group_marks & mark)) {
        return bad_cell(cell, "may have decimals or a thousands separator; write digits alone",
                        err);
    }
    *count = strtoull(numeral.digits, NULL, 10);
    return *count <= most ? 0 : bad_count(cell, most, err);
}

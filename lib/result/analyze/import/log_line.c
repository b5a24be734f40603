#include "result/analyze/import/log_line.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#define ESCAPE '\033'
#define DIGITS "0123456789"
#define EPOCH_DIGITS 10

/* `at` follows an escape character. */
static const char *skip_escape(const char *at)
{
    if (*at == ']') { /* a window's title, up to a bell or the next escape */
        return at + strcspn(at, "\a\033");
    }

    bool has_parameters = *at == '[';

    at += has_parameters;
    while (*at >= ' ' && *at < (has_parameters ? '@' : '0'))
        at++;
    return at + (*at != '\0');
}

void log_line_clean(char *line)
{
    char *out = line;

    for (const char *at = line; *at;) {
        char next = *at++;

        if (next == ESCAPE)
            at = skip_escape(at);
        else if (next == '\b')
            out -= out > line;
        else if (next == '\t' || (next == '\xc2' && *at == '\xa0' && at++)) /* or U+00A0 */
            *out++ = ' ';
        else if (strncmp(at - 1, "\ufeff", 3) == 0) /* where files were joined */
            at += 2;
        else if ((unsigned char)next >= ' ' && next != '\x7f')
            *out++ = next;
    }
    while (out > line && out[-1] == ' ')
        out--;
    *out = '\0';
}

char *log_line_skip_words(char *line, unsigned count)
{
    for (line += strspn(line, " "); count > 0; count--) {
        line += strcspn(line, " ");
        line += strspn(line, " ");
    }
    return line;
}

static bool is_one_of(const char *word, size_t length, const char *names)
{
    char wanted[12];

    length -= length > 1 && strchr(",:.", word[length - 1]);
    snprintf(wanted, sizeof(wanted), "|%.*s|", (int)length, word);
    return length < sizeof(wanted) - 2 && strcasestr(names, wanted);
}

/* "15:00:00", "2026-01-13T15:00:00.25Z", "13.01.2026", "1768316400.25": not an address, or "5/5".
 */
static bool is_date_or_time(const char *word, size_t length)
{
    unsigned dots = 0, marks = 0, colons = 0;

    if (!isdigit((unsigned char)*word) || strspn(word, DIGITS ":-/.,+TZ_|;") < length)
        return false;
    for (size_t i = 1; i + 1 < length; i++) {
        bool joins = isdigit((unsigned char)word[i - 1]) && isdigit((unsigned char)word[i + 1]);

        dots += joins && word[i] == '.';
        marks += joins && strchr("-/", word[i]);
        colons += joins && word[i] == ':';
    }
    if (dots == 3 || memmem(word, length, "::", 2))
        return false;
    return colons > 0 || marks >= 2 || dots == 2 || strspn(word, DIGITS) >= EPOCH_DIGITS;
}

static bool is_month(const char *word, size_t length)
{
    return is_one_of(word, length, "|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|");
}

static bool is_zone(const char *word, size_t length)
{
    size_t capitals = strspn(word, "ABCDEFGHIJKLMNOPQRSTUVWXYZ");

    return is_one_of(word, length, "|AM|PM|UTC|MEZ|MESZ|MSK|") ||
           (capitals >= 3 && capitals <= 4 && capitals + 1 >= length &&
            word[capitals - 1] == 'T') ||
           (strchr("+-", *word) && length >= 3 && strspn(word + 1, DIGITS ":") == length - 1);
}

/* A bare number is a day or a year only beside a month or, as `date` has it, after the zone. */
static bool is_day_or_year(char *word, size_t length, bool after_month, bool lacks_year)
{
    size_t digits = strspn(word, DIGITS);
    const char *next = log_line_skip_words(word, 1);

    if (digits == 0 || digits + 1 < length)
        return false;
    return after_month || is_month(next, strcspn(next, " ")) || (lacks_year && digits == 4);
}

static char *skip_time(char *line)
{
    bool after_month = false, after_time = false, has_weekday = false, has_year = false;

    for (line += strspn(line, " "); *line; line = log_line_skip_words(line, 1)) {
        size_t length = strcspn(line, " ");
        bool month = is_month(line, length);

        if (*line == '[' && strchr(line, ']')) {
            char *end = strchr(line, ']');

            if (end[1] != ' ' && end[1] != ':')
                return end + 1;
            line = end;
        } else if (is_date_or_time(line, length)) {
            after_time = true;
            has_year |= strcspn(line, "-/") < length;
        } else if (is_one_of(line, length, "|Mon|Tue|Wed|Thu|Fri|Sat|Sun|")) {
            has_weekday = true;
        } else if (is_day_or_year(line, length, after_month,
                                  has_weekday && after_time && !has_year)) {
            has_year |= strspn(line, DIGITS) == 4;
        } else if (!month && !(after_time && is_zone(line, length)) &&
                   !is_one_of(line, length, "|-|:|>|->|=>|") && !(length == 1 && *line == '|')) {
            break;
        }
        after_month = month;
    }
    return line;
}

/* "ping[123]:", or a plain "ping:" that a host's name precedes. */
static bool is_syslog_tag(const char *word)
{
    size_t length = strcspn(word, " ");

    return length > 2 && word[length - 1] == ':' && isalpha((unsigned char)*word) &&
           strcspn(word, ":") == length - 1 &&
           (word[length - 2] == ']' || islower((unsigned char)word[length - 2]));
}

char *log_line_content(char *line)
{
    line += strspn(line, " ");

    char *second = log_line_skip_words(line, 1);

    if (*second == '|' && (second[1] == ' ' || !second[1]))
        line = log_line_skip_words(second, 1);

    char *content = skip_time(line);

    if (content > line && is_syslog_tag(log_line_skip_words(content, 1)))
        content = skip_time(log_line_skip_words(content, 2));
    return content;
}

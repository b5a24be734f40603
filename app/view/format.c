#include "view/format.h"

#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <string.h>

#define LABEL_WIDTH 14

static const struct short_text unknown = {"-"};

struct short_text format_time(const json_t *nanoseconds)
{
    if (json_is_integer(nanoseconds))
        return nanos_text(json_integer_value(nanoseconds));
    if (json_is_real(nanoseconds))
        return nanos_text(llround(json_real_value(nanoseconds)));
    return unknown;
}

/* Cuts between characters, and shows that it did. */
static struct short_text shorten(const char *text)
{
    struct short_text out;
    int length = sizeof(out.text) - sizeof("...");

    if (snprintf(out.text, sizeof(out.text), "%s", text) < (int)sizeof(out.text))
        return out;
    while ((text[length] & 0xc0) == 0x80)
        length--;
    memcpy(out.text + length, "...", sizeof("..."));
    return out;
}

static struct short_text format_scalar(const json_t *value)
{
    struct short_text out = unknown;

    if (json_is_integer(value))
        snprintf(out.text, sizeof(out.text), "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_real(value))
        snprintf(out.text, sizeof(out.text), "%.6g", json_real_value(value));
    else if (json_is_string(value))
        out = shorten(json_string_value(value));
    for (char *at = out.text; *at; at++)
        if ((unsigned char)*at < ' ')
            *at = '?';
    return out;
}

struct short_text format_value(const json_t *value)
{
    struct short_text out = format_scalar(value);
    const json_t *item;
    size_t index;
    size_t length = 0;

    json_array_foreach (value, index, item) {
        struct short_text text = format_scalar(item);
        bool fits = length + strlen(text.text) + sizeof("//...") <= sizeof(out.text);

        length += (size_t)snprintf(out.text + length, sizeof(out.text) - length, "%s%s",
                                   index ? "/" : "", fits ? text.text : "...");
        if (!fits)
            break;
    }
    return out;
}

struct short_text format_percent(const json_t *percent)
{
    struct short_text out = unknown;
    double value = json_number_value(percent);

    if (!json_is_number(percent))
        return out;
    /* Nearly all must not read as all. */
    snprintf(out.text, sizeof(out.text), "%.*g%%", value > 99.99 ? 12 : 6, value);
    return out;
}

struct short_text format_pps(const json_t *pps)
{
    struct short_text out = unknown;
    double value = json_number_value(pps);

    if (value >= 1e6)
        snprintf(out.text, sizeof(out.text), "%.6gMpps", value / 1e6);
    else if (json_is_number(pps))
        snprintf(out.text, sizeof(out.text), "%.6gpps", value);
    return out;
}

void line_add(struct line *line, const char *format, ...)
{
    char item[VIEW_COLUMNS * 2];
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(item, sizeof(item), format, arguments);
    va_end(arguments);

    if (line->column == 0)
        line->column = fprintf(line->out, "  %-*s", LABEL_WIDTH - 2, line->label);
    else if (line->column + length + 3 > VIEW_COLUMNS)
        line->column = fprintf(line->out, ",\n%*s", LABEL_WIDTH, "") - 2;
    else
        line->column += fprintf(line->out, ", ");
    line->column += fprintf(line->out, "%s", item);
}

void line_end(struct line *line)
{
    if (line->column)
        fputc('\n', line->out);
    line->column = 0;
}

void line_of_counts(FILE *out, const char *label, json_t *counts, const char *except)
{
    struct line line = {out, label, 0};
    const char *name;
    json_t *count;

    json_object_foreach (counts, name, count)
        if (json_integer_value(count) > 0 && strcmp(name, except) != 0)
            line_add(&line, "%s %s", name, format_value(count).text);
    line_end(&line);
}

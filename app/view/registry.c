#include <math.h>
#include <stdlib.h>

#include "view/parts.h"

#define RCODE_ROW "  %-24s %12s %14s %14s %14s\n"

static void view_rcodes(FILE *out, const json_t *dns)
{
    const json_t *summary;
    size_t index;

    json_array_foreach (json_at(dns, "rcodes"), index, summary) {
        char label[48];

        if (index == 0)
            fprintf(out, "\n" RCODE_ROW, "RCODE", "replies", "delay min", "mean", "max");
        snprintf(label, sizeof(label), "%.4s %.20s", format_value(json_at(summary, "rcode")).text,
                 json_text_at(summary, "name", ""));
        fprintf(out, RCODE_ROW, label, format_value(json_at(summary, "replies")).text,
                format_time(json_at(summary, "delay_ns.min")).text,
                format_time(json_at(summary, "delay_ns.mean")).text,
                format_time(json_at(summary, "delay_ns.max")).text);
    }
}

static double decimal_of(const json_t *text, double fallback)
{
    return json_is_string(text) ? strtod(json_string_value(text), NULL) : fallback;
}

/* The entry's range if that says more than its value ± e, or else its e. */
static void view_entry_range(FILE *out, const json_t *entry)
{
    const json_t *low = json_array_get(json_at(entry, "range"), 0);
    const json_t *high = json_array_get(json_at(entry, "range"), 1);
    double value = decimal_of(json_at(entry, "value"), NAN);
    /* A value and its range are rounded apart, to the ninth digit. */
    double slack = decimal_of(json_at(entry, "e"), 0) + 1.5e-9;

    if (high && !json_is_string(high) && !(decimal_of(low, 0) > 0))
        fputs("     true range unknown\n", out);
    else if (high && !(decimal_of(low, -INFINITY) >= value - slack &&
                       decimal_of(high, INFINITY) <= value + slack))
        fprintf(out, "     true range %s to %s\n",
                json_is_string(low) ? format_value(low).text : "any",
                json_is_string(high) ? format_value(high).text : "any");
    else if (json_at(entry, "e"))
        fprintf(out, "     error of a delay ± %s\n", format_value(json_at(entry, "e")).text);
}

void view_registry(FILE *out, const json_t *stream)
{
    const json_t *entry;
    size_t index;

    view_rcodes(out, json_at(stream, "dns"));
    json_array_foreach (json_at(stream, "metrics"), index, entry) {
        const json_t *value = json_at(entry, "value");

        fprintf(out, "%s  %2s %-77s ", index ? "" : "\n", format_value(json_at(entry, "id")).text,
                json_text_at(entry, "name", ""));
        if (json_is_array(value))
            fprintf(out, "%zu rows in --json\n", json_array_size(value));
        else
            fprintf(out, "%s\n", format_value(value).text);
        view_entry_range(out, entry);
    }
}

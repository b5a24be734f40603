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
    }
}

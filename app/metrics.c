/* The `metrics` command: lists and explains the registry. */
#include <string.h>

#include "command.h"
#include "result/json.h"
#include "settings/registry/registry.h"
#include "view/format.h"

#define LABEL_WIDTH 14

static void print_list(FILE *out, const json_t *entries)
{
    const json_t *entry;
    size_t index;

    json_array_foreach (entries, index, entry) {
        fprintf(out, "%2s  %s\n      %s\n", format_value(json_at(entry, "id")).text,
                json_text_at(entry, "name", ""), json_text_at(entry, "description", ""));
    }
    fputs("\n'ippmeter metrics ID' shows an entry's parameters, and how to measure it.\n", out);
}

static void print_prose(FILE *out, const char *label, const char *text)
{
    while (*text) {
        size_t length = strlen(text);

        if (length > VIEW_COLUMNS - LABEL_WIDTH) {
            const char *space = memrchr(text, ' ', VIEW_COLUMNS - LABEL_WIDTH);

            length = space ? (size_t)(space - text) : length;
        }
        fprintf(out, "  %-*s%.*s\n", LABEL_WIDTH - 2, label, (int)length, text);
        text += length + strspn(text + length, " ");
        label = "";
    }
}

static void print_entry(FILE *out, const json_t *entries)
{
    const json_t *entry = json_array_get(entries, 0);
    struct line fixed = {out, "fixed", 0};
    const char *setting;
    json_t *value;

    fprintf(out, "%s  %s\n", format_value(json_at(entry, "id")).text,
            json_text_at(entry, "name", ""));
    print_prose(out, "measures", json_text_at(entry, "description", ""));
    print_prose(out, "units", json_text_at(entry, "units", ""));
    print_prose(out, "defined in", json_text_at(entry, "reference", ""));
    json_object_foreach (json_at(entry, "fixed"), setting, value)
        line_add(&fixed, "%s %s", setting, json_string_value(value));
    line_end(&fixed);
    print_prose(out, "always", json_text_at(entry, "also_fixed", ""));
    print_prose(out, "run time", json_text_at(entry, "run_time", ""));
    print_prose(out, "one run has", format_value(json_at(entry, "reported_together")).text);
    print_prose(out, "pipeline", json_text_at(entry, "pipeline", ""));
    print_prose(out, "example", json_text_at(entry, "example", ""));
}

static int list_metrics(struct invocation *invocation, struct error *err)
{
    const struct registry_entry *only = NULL;

    if (invocation->operand && !(only = registry_find(invocation->operand, err)))
        return -1;

    json_t *entries = registry_to_json(only);
    int status = command_emit(invocation, entries, only ? print_entry : print_list, err);
    json_decref(entries);
    return status;
}

COMMAND(metrics, .order = 90, .summary = "list and explain the IANA registry's metrics (RFC 8912)",
        .usage = "[ID_OR_NAME]", .operand = "ID_OR_NAME",
        .examples = "ippmeter metrics\n"
                    "ippmeter metrics 18\n",
        .run = list_metrics)

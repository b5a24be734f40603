#include "help.h"

#include <string.h>

#include "settings/pipeline.h"

#define HELP_COLUMN 28
#define HELP_WIDTH 100

const struct help_entry help_options[] = {
    {"--json", "print one JSON document in place of the table"},
    {"-o, --output FILE", "also save the JSON"},
    {"-v, --verbose", "show DPDK's log"},
    {"-h, --help", "show this help"},
    {NULL, NULL},
};

void help_print_overview(FILE *out)
{
    fputs("ippmeter measures packet delay and loss, and says how sure each figure is.\n\n"
          "Usage: ippmeter COMMAND [arguments]\n\nCommands:\n",
          out);
    for (const struct command *command = command_list(); command; command = command->next)
        fprintf(out, "  %-11s%s\n", command->name, command->summary);
    fputs("\nExamples:\n"
          "  ippmeter run demo\n"
          "  ippmeter run --help\n"
          "  ippmeter --version\n\n"
          "Exit status: 0 done or passed, 1 SLA failed, 2 bad usage or input, 3 could not "
          "measure,\n4 inconclusive, 130 interrupted.\n",
          out);
}

/* Prints text in the second column, broken between words. */
static void print_entry(FILE *out, const char *usage, const char *text)
{
    const size_t room = HELP_WIDTH - HELP_COLUMN;

    fprintf(out, "  %-*s", HELP_COLUMN - 2, usage);
    if (strlen(usage) > HELP_COLUMN - 4)
        fprintf(out, "\n%*s", HELP_COLUMN, "");
    while (strlen(text) > room) {
        const char *space = memrchr(text, ' ', room + 1);

        if (!space)
            break;
        fprintf(out, "%.*s\n%*s", (int)(space - text), text, HELP_COLUMN, "");
        text = space + 1;
    }
    fprintf(out, "%s\n", text);
}

static void append(char *text, size_t size, const char *separator, const char *more)
{
    size_t used = strlen(text);

    snprintf(text + used, size - used, "%s%s", separator, more);
}

struct help_text help_value_of(const struct setting *row)
{
    struct help_text value = {""};

    for (size_t i = 0; row->words && row->words[i]; i++)
        append(value.text, sizeof(value.text), i ? "|" : "", row->words[i]);
    if (!row->words && row->type->placeholder)
        append(value.text, sizeof(value.text), "", row->type->placeholder);
    if (row->capacity)
        append(value.text, sizeof(value.text), ",", "...");
    return value;
}

static void print_setting(FILE *out, const struct setting *row)
{
    char usage[128] = "", text[256] = "";

    append(usage, sizeof(usage), "", setting_flag(row->name).text);
    if (row->type->placeholder)
        append(usage, sizeof(usage), " ", help_value_of(row).text);
    append(text, sizeof(text), "", row->help);
    if (row->fallback)
        snprintf(text, sizeof(text), "%s [%s]", row->help, row->fallback);
    print_entry(out, usage, text);
}

bool help_is_for(const struct command *command, const struct setting *row)
{
    if (!(row->groups & command->settings))
        return false;
    for (enum procedure p = 0; command->procedure && procedure_names[p]; p++)
        if (strcmp(command->procedure, procedure_names[p]) == 0)
            return setting_serves(row, p) && strcmp(row->name, "procedure") != 0;
    return setting_serves(row, PROCEDURE_MEASURE);
}

static void print_settings(FILE *out, const struct command *command, bool per_stream)
{
    const char *title =
        per_stream ? "\nSettings for each stream:\n" : "\nSettings, with defaults in brackets:\n";

    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *row = &settings_table[i];

        if (row->per_stream != per_stream || !help_is_for(command, row))
            continue;
        fputs(title, out);
        title = "";
        print_setting(out, row);
    }
}

static void print_examples(FILE *out, const char *lines)
{
    fputs("\nExamples:\n", out);
    while (*lines) {
        size_t length = strcspn(lines, "\n");

        fprintf(out, "  %.*s\n", (int)length, lines);
        lines += length + (lines[length] == '\n');
    }
}

void help_print_command(FILE *out, const struct command *command)
{
    fprintf(out, "ippmeter %s: %s\n\nUsage: ippmeter %s %s\n", command->name, command->summary,
            command->name, command->usage ? command->usage : "[options]");
    if (command->details)
        fprintf(out, "\n%s", command->details);
    if (command->examples)
        print_examples(out, command->examples);
    if (command->settings == SETTINGS_RUN) {
        char shipped[512];

        pipeline_list_shipped(shipped, sizeof(shipped));
        fprintf(out, "\nShipped pipelines: %s\n", shipped);
    }
    print_settings(out, command, false);
    print_settings(out, command, true);
    fputs("\nOptions:\n", out);
    for (const struct help_entry *option = help_options; option->name; option++)
        print_entry(out, option->name, option->text);
}

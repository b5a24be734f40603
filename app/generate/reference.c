/* The list of all settings, and its form in Markdown for docs/settings.md. */
#include "generate.h"

#include <string.h>

static void add_name(struct help_text *names, const char *name)
{
    size_t used = strlen(names->text);

    snprintf(names->text + used, sizeof(names->text) - used, "%s%s", used ? ", " : "", name);
}

static struct help_text procedures_of(const struct setting *row)
{
    struct help_text names = {""};

    for (enum procedure p = 0; row->procedures && procedure_names[p]; p++)
        if (setting_serves(row, p))
            add_name(&names, procedure_names[p]);
    return names;
}

static void list_group(FILE *out, const struct command *first, bool per_stream,
                       const struct settings_markup *markup)
{
    struct help_text commands = {""};
    bool headed = false;

    for (const struct command *command = first; command; command = command->next)
        if (command->settings == first->settings)
            add_name(&commands, command->name);
    for (const struct setting *row = settings_table; row < settings_table + settings_table_size;
         row++) {
        if (!(row->groups & first->settings) || row->per_stream != per_stream)
            continue;
        if (!headed)
            markup->heading(out, commands.text, per_stream);
        headed = true;
        markup->setting(out, row, first->settings == SETTINGS_RUN ? procedures_of(row).text : "");
    }
}

void generate_settings(FILE *out, const struct settings_markup *markup)
{
    unsigned listed = 0;

    for (const struct command *command = command_list(); command; command = command->next) {
        if (command->settings & listed)
            continue;
        listed |= command->settings;
        list_group(out, command, false, markup);
        list_group(out, command, true, markup);
    }
}

static void write_heading(FILE *out, const char *commands, bool per_stream)
{
    fprintf(out, "\n### %s%s\n\n| setting | value | default | meaning |\n|---|---|---|---|\n",
            commands, per_stream ? ": each stream" : "");
}

static void write_cell(FILE *out, const char *text, const char *for_bar)
{
    fputs(" | ", out);
    for (; *text; text++) {
        if (*text == '|')
            fputs(for_bar, out);
        else
            fputc(*text, out);
    }
}

static void write_setting(FILE *out, const struct setting *row, const char *only_for)
{
    fprintf(out, "| `%s`", row->name);
    write_cell(out, row->type->placeholder ? help_value_of(row).text : "switch", ", ");
    write_cell(out, row->fallback ? row->fallback : "", "");
    write_cell(out, row->help, "\\|");
    if (*only_for)
        fprintf(out, " (only %s)", only_for);
    fputs(" |\n", out);
}

void generate_reference(FILE *out)
{
    generate_settings(out, &(struct settings_markup){write_heading, write_setting});
}

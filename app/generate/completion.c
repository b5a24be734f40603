/* Completion for bash. It needs nothing of the bash-completion package. */
#include "generate.h"

#include <string.h>

#include "settings/pipeline.h"
#include "settings/types.h"

/* Sets what may follow the flag: `words`, or any file. */
static void write_values(FILE *out, const struct setting *row)
{
    fprintf(out, "        %s) ", setting_flag(row->name).text);
    if (row->type == &type_file) {
        fputs("words= files=yes", out);
    } else if (strcmp(row->name, "port") == 0 || strcmp(row->name, "rx_port") == 0) {
        fputs("words=\"sim $(command ls /sys/class/net 2>/dev/null)\" files=", out);
    } else {
        fputs("words='", out);
        for (size_t i = 0; row->words && row->words[i]; i++)
            fprintf(out, "%s ", row->words[i]);
        fputs("' files=", out);
    }
    fputs(" flags= ;;\n", out);
}

/* The shipped pipelines, or the alternatives that the usage starts with, as in "start|stop ID". */
static void write_operands(FILE *out, const struct command *command)
{
    const char *usage = command->usage ? command->usage : "";
    char words[512];

    snprintf(words, sizeof(words), "%.*s", (int)strcspn(usage, " "), usage);
    if (command->settings == SETTINGS_RUN)
        pipeline_list_shipped(words, sizeof(words));
    else if (!strchr(words, '|') || strpbrk(words, "-[("))
        *words = '\0';
    for (char *at = words; (at = strpbrk(at, "|,")); at++)
        *at = ' ';

    bool files = command->settings == SETTINGS_RUN || command->own_arguments ||
                 (command->operand && !*words);
    fprintf(out, "        words='%s' files=%s\n", words, files ? "yes" : "''");
}

static void write_command(FILE *out, const struct command *command)
{
    fprintf(out, "    %s)\n", command->name);
    write_operands(out, command);
    fputs("        flags+='", out);
    for (size_t i = 0; i < settings_table_size; i++)
        if (help_is_for(command, &settings_table[i]))
            fprintf(out, " %s", setting_flag(settings_table[i].name).text);
    fputs("'\n        case $previous in\n", out);
    for (size_t i = 0; i < settings_table_size; i++)
        if (help_is_for(command, &settings_table[i]) && settings_table[i].type->placeholder)
            write_values(out, &settings_table[i]);
    fputs("        -o | --output) words= files=yes flags= ;;\n        esac\n        ;;\n", out);
}

void generate_completion(FILE *out)
{
    fputs("# Completion for bash, from 'ippmeter generate completion'.\n"
          "_ippmeter() {\n"
          "    local typed=$2 previous=$3 command= files= flags='",
          out);
    for (const struct help_entry *option = help_options; option->name; option++) {
        const char *flag = strstr(option->name, "--");

        fprintf(out, "%.*s ", (int)strcspn(flag, " "), flag);
    }
    fputs("'\n    local words='help", out);
    for (const struct command *command = command_list(); command; command = command->next)
        fprintf(out, " %s", command->name);
    fputs("'\n\n"
          "    ((COMP_CWORD > 1)) && command=${COMP_WORDS[1]}\n"
          "    case $command in\n"
          "    '') flags='--help --version' ;;\n",
          out);
    for (const struct command *command = command_list(); command; command = command->next)
        write_command(out, command);
    fputs("    esac\n"
          "    [[ $typed == -* ]] && words=$flags files=\n"
          "    mapfile -t COMPREPLY < <(\n"
          "        compgen -W \"$words\" -- \"$typed\"\n"
          "        [[ $files ]] && compgen -f -- \"$typed\"\n"
          "    )\n"
          "}\n"
          "complete -o filenames -F _ippmeter ippmeter\n",
          out);
}

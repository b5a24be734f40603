/* What --help prints, and the parts of it that the manual page and the completion share. */
#pragma once

#include "command.h"
#include "settings/table.h"

struct help_text {
    char text[128];
};

struct help_entry {
    const char *name;
    const char *text;
};

/* The options of every command. The last entry has no name. */
extern const struct help_entry help_options[];

/* What follows a setting's flag: "TIME", "poisson|periodic", "N,...", or nothing for a switch. */
struct help_text help_value_of(const struct setting *row);

/* Whether the command's help lists this setting. */
bool help_is_for(const struct command *command, const struct setting *row);

void help_print_overview(FILE *out);
void help_print_command(FILE *out, const struct command *command);

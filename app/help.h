/* The text of --help, made from the commands and the table of settings. */
#pragma once

#include "command.h"

void help_print_overview(FILE *out);
void help_print_command(FILE *out, const struct command *command);

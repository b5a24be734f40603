/* What a command is, and what it is handed. Each lives in its own file and registers itself:
 *
 *     COMMAND(ports, .order = 70, .summary = "list the ports", .examples = "ippmeter ports\n",
 *             .run = list_ports)
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#include "base/error.h"
#include "base/output_file.h"
#include "settings/settings.h"

/* A parsed and checked command line. It belongs to main(), which frees it. */
struct invocation {
    struct settings settings; /* settings_given() says which of them the user gave */
    const char *operand;      /* the positional argument, or NULL */
    char **arguments;         /* with own_arguments: those left for the command, then NULL */
    bool json;
    bool verbose;
    const char *output_path;    /* -o FILE as it was typed, or NULL */
    struct output_file *output; /* -o FILE, known to be writable, or NULL */
    bool saved;                 /* command_emit() has written that file */
};

struct command {
    const char *name;
    unsigned order;       /* its place in the help, lowest first */
    const char *summary;  /* one line, in lower case, without a full stop */
    const char *usage;    /* what follows "ippmeter NAME", as "[PIPELINE] [settings]" */
    const char *details;  /* optional: lines for the help, each ending in a newline */
    const char *examples; /* whole command lines, each ending in a newline */

    /* SETTINGS_RUN takes a pipeline as its operand, which is read before `run` is called. */
    enum settings_group settings;
    const char *procedure; /* optional: the setting "procedure" that the command implies */
    const char *operand;   /* what the positional argument is, as "FILE"; NULL refuses one */
    bool operand_required;
    bool own_arguments; /* it reads all but --json, -o, -v and --help by itself */

    /* Returns an exit status, or -1 with err filled. Signals only set interrupt_requested(). */
    int (*run)(struct invocation *invocation, struct error *err);

    struct command *next;
};

void command_register(struct command *command);

/* The first command by order; `next` leads to the others. */
const struct command *command_list(void);

#define COMMAND(identifier, ...)                                                                   \
    __attribute__((constructor)) static void register_command_##identifier(void)                   \
    {                                                                                              \
        static struct command command = {.name = #identifier, __VA_ARGS__};                        \
        command_register(&command);                                                                \
    }

/* Writes a finished document: to the -o file, to standard output as JSON or through
 * print_table, and its "warnings" to standard error. One output that fails does not stop the
 * others, and if the file fails, standard output gets the JSON. The caller keeps the document. */
int command_emit(struct invocation *invocation, const json_t *document,
                 void (*print_table)(FILE *out, const json_t *document), struct error *err);

/* Reports any write to standard output that has failed. main() does so after every command. */
int command_flush_stdout(struct error *err);

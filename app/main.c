/* Reads the command line and runs the command that it names. */
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/text.h"
#include "command.h"
#include "help.h"
#include "procedure/measure/auto_port.h"
#include "settings/destination.h"
#include "settings/flags.h"
#include "settings/host_names.h"
#include "settings/pipeline.h"

struct command_line {
    const struct command *command;
    json_t *flags;
    size_t kept; /* how many of invocation.arguments are filled */
    struct invocation invocation;
};

static bool is_option(const char *argument, const char *brief, const char *full)
{
    return strcmp(argument, brief) == 0 || strcmp(argument, full) == 0;
}

static const struct command *find_command(const char *name, struct error *err)
{
    struct suggestion suggestion = {.typed = name};

    for (const struct command *command = command_list(); command; command = command->next) {
        if (strcmp(command->name, name) == 0)
            return command;
        suggestion_offer(&suggestion, command->name);
    }
    if (*name == '-')
        error_set(err, STATUS_BAD_INPUT, "a command comes first, as in 'ippmeter run %.80s ...'",
                  name);
    else if (suggestion.nearest)
        error_set(err, STATUS_BAD_INPUT, "unknown command '%.80s'; did you mean '%s'?", name,
                  suggestion.nearest);
    else
        error_set(err, STATUS_BAD_INPUT,
                  "unknown command '%.80s'; 'ippmeter --help' lists the commands", name);
    return NULL;
}

/* Appends to invocation.arguments, which reuses the slots of argv that have been read. */
static int keep_for_command(struct command_line *line, char *argument)
{
    line->invocation.arguments[line->kept++] = argument;
    return 1;
}

static int take_operand(struct command_line *line, char *argument, struct error *err)
{
    const struct command *command = line->command;

    if (command->own_arguments)
        return keep_for_command(line, argument);
    if (line->invocation.operand || (!command->operand && command->settings != SETTINGS_RUN))
        return error_set(err, STATUS_BAD_INPUT,
                         "unexpected argument '%.200s'; quote a value that has spaces, and see "
                         "'ippmeter %s --help'",
                         argument, command->name);
    line->invocation.operand = argument;
    return 1;
}

/* Returns how many arguments it took. */
static int take_option(struct command_line *line, char **arguments, struct error *err)
{
    if (strcmp(arguments[0], "--json") == 0) {
        line->invocation.json = true;
    } else if (strncmp(arguments[0], "--json=", 7) == 0 ||
               strncmp(arguments[0], "--verbose=", 10) == 0) {
        return error_set(err, STATUS_BAD_INPUT, "%.*s takes no value",
                         (int)strcspn(arguments[0], "="), arguments[0]);
    } else if (is_option(arguments[0], "-v", "--verbose")) {
        line->invocation.verbose = true;
    } else if (strncmp(arguments[0], "--output=", 9) == 0) {
        line->invocation.output_path = arguments[0] + 9;
    } else if (is_option(arguments[0], "-o", "--output")) {
        if (!arguments[1] || strncmp(arguments[1], "--", 2) == 0)
            return error_set(err, STATUS_BAD_INPUT, "%s needs a file name", arguments[0]);
        line->invocation.output_path = arguments[1];
        return 2;
    } else if (line->command->own_arguments) {
        return keep_for_command(line, arguments[0]);
    } else if (line->command->settings == SETTINGS_RUN && is_option(arguments[0], "-4", "-6")) {
        json_object_set_new(line->flags, "ip_version", json_string(arguments[0] + 1));
    } else if (arguments[0][1] != '-') {
        return error_set(err, STATUS_BAD_INPUT,
                         "unknown option '%.80s'; settings start with two dashes", arguments[0]);
    } else {
        return flags_take(line->command->settings, arguments, line->flags, err);
    }
    return 1;
}

static int take_arguments(struct command_line *line, char **arguments, struct error *err)
{
    const struct command *command = line->command;
    bool options = true;

    line->invocation.arguments = arguments;
    for (int taken = 1; *arguments; arguments += taken) {
        if (options && strcmp(*arguments, "--") == 0) {
            options = false;
            taken = 1;
        } else if (options && **arguments == '-' && (*arguments)[1]) {
            taken = take_option(line, arguments, err);
        } else {
            taken = take_operand(line, *arguments, err);
        }
        if (taken < 0)
            return -1;
    }
    keep_for_command(line, NULL);
    if (command->operand_required && !line->invocation.operand)
        return error_set(err, STATUS_BAD_INPUT, "%s is missing; usage: ippmeter %s %s",
                         command->operand, command->name, command->usage);
    return 0;
}

/* `run HOST` stands for `run --dst HOST --port auto`. A pipeline of that name comes first, and a
 * word that is neither is left for pipeline_file_read() to explain. */
static int take_host(struct command_line *line, struct error *err)
{
    const char *word = line->invocation.operand;
    const char *suffix = word ? strrchr(word, '.') : NULL;
    struct ip_address address;
    struct error no_pipeline;

    if (!word || line->command->settings != SETTINGS_RUN || pipeline_exists(word) ||
        !destination_is_well_formed(word) || (suffix && strcasecmp(suffix, ".json") == 0))
        return 0;
    if (host_name_is_valid(word) && json_object_get(line->flags, "dst"))
        return 0;
    if (json_object_get(line->flags, "dst"))
        return error_set(err, STATUS_BAD_INPUT, "both %s and --dst name the far end; keep one",
                         word);
    if (host_name_is_valid(word) && host_name_address(word, 0, true, &address, err) < 0) {
        pipeline_file_read(word, &(struct pipeline_file){0}, &no_pipeline);
        return error_prefix(err, "%.400s; nor is it a host", no_pipeline.message);
    }
    json_object_set_new(line->flags, "dst", json_string(word));
    if (!json_object_get(line->flags, "port"))
        json_object_set_new(line->flags, "port", json_string(PORT_AUTO));
    line->invocation.operand = NULL;
    return 0;
}

static int build_settings(struct command_line *line, struct error *err)
{
    struct settings_request request = {.group = line->command->settings,
                                       .procedure = line->command->procedure,
                                       .origin = line->invocation.operand,
                                       .flags = line->flags,
                                       .may_wait = true};
    struct pipeline_file file = {0};

    if (request.group == SETTINGS_RUN && request.origin &&
        pipeline_file_read(request.origin, &file, err) < 0)
        return -1;
    if (file.encoding_guessed)
        fprintf(stderr, "ippmeter: warning: %s is not in Unicode; it was read as Windows-1252\n",
                request.origin);
    if (request.origin && strcmp(request.origin, "-") == 0)
        request.origin = "standard input";
    request.pipeline = file.pipeline;
    request.lines = file.lines;

    int status = settings_build(&request, &line->invocation.settings, err);
    pipeline_file_free(&file);
    return status < 0 ? -1 : auto_port_choose(&line->invocation.settings, err);
}

static bool same_inode(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static bool same_file(const char *a, const char *b)
{
    struct stat first, second;

    if (!a || !b || !*a || !*b || strcmp(a, "-") == 0)
        return false;
    if (stat(a, &first) == 0 && stat(b, &second) == 0)
        return S_ISREG(first.st_mode) && same_inode(&first, &second);
    return strcmp(a, b) == 0;
}

/* A typing mistake must not replace an input, or one output with the other. */
static int check_files_differ(const struct command_line *line, struct error *err)
{
    const struct settings *settings = &line->invocation.settings;
    bool renews_calibration = settings->procedure == PROCEDURE_CALIBRATE;
    const char *const pairs[][2] = {
        {line->invocation.output_path, line->invocation.operand},
        {line->invocation.output_path, renews_calibration ? NULL : settings->calibration},
        {line->invocation.output_path, settings->singletons},
        {settings->singletons, line->invocation.operand},
        {settings->singletons, settings->calibration},
        {settings->series_file, line->invocation.output_path},
        {settings->series_file, line->invocation.operand},
        {settings->series_file, settings->singletons},
        {settings->series_file, settings->calibration},
    };

    for (size_t i = 0; i < sizeof(pairs) / sizeof(pairs[0]); i++)
        if (same_file(pairs[i][0], pairs[i][1]))
            return error_set(err, STATUS_BAD_INPUT,
                             "'%.400s' is named twice, and would be written over; choose another "
                             "name for the output",
                             pairs[i][0]);
    return 0;
}

static bool is_stdout(const char *path)
{
    struct stat file, out;

    return strcmp(path, "-") == 0 || (strcmp(path, "/dev/null") != 0 && stat(path, &file) == 0 &&
                                      fstat(STDOUT_FILENO, &out) == 0 && same_inode(&file, &out));
}

static int open_output(struct command_line *line, struct error *err)
{
    if (!line->invocation.output_path)
        return 0;
    if (is_stdout(line->invocation.output_path)) {
        line->invocation.json = true;
        return 0;
    }
    line->invocation.output = output_file_open(line->invocation.output_path, err);
    return line->invocation.output ? 0 : -1;
}

static int run_command(const struct command *command, char **arguments, struct error *err)
{
    struct command_line line = {.command = command, .flags = json_object()};
    int status = -1;

    if (take_arguments(&line, arguments, err) == 0 && take_host(&line, err) == 0 &&
        build_settings(&line, err) == 0 && check_files_differ(&line, err) == 0 &&
        open_output(&line, err) == 0) {
        interrupt_install();
        status = command->run(&line.invocation, err);
    }
    output_file_close(line.invocation.output);
    settings_free(&line.invocation.settings);
    json_decref(line.flags);
    return status;
}

static bool asks_for_help(char **arguments)
{
    for (; *arguments && strcmp(*arguments, "--") != 0; arguments++)
        if (is_option(*arguments, "-h", "--help"))
            return true;
    return false;
}

static int dispatch(char **arguments, struct error *err)
{
    bool help = is_option(arguments[0], "-h", "--help") || strcmp(arguments[0], "help") == 0;

    if (is_option(arguments[0], "-V", "--version")) {
        puts("ippmeter " IPPMETER_VERSION);
        return STATUS_OK;
    }
    if (help && !arguments[1]) {
        help_print_overview(stdout);
        return STATUS_OK;
    }

    const struct command *command = find_command(arguments[help], err);
    if (!command)
        return -1;
    if (!help && !asks_for_help(arguments + 1))
        return run_command(command, arguments + 1, err);
    help_print_command(stdout, command);
    return STATUS_OK;
}

int main(int argc, char **argv)
{
    struct error err = {STATUS_CANNOT_MEASURE, "failed"};

    if (argc < 2) {
        help_print_overview(stderr);
        return STATUS_BAD_INPUT;
    }
    /* A closed pipe or a file size limit becomes a write error, so the other outputs survive. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    int status = dispatch(argv + 1, &err);
    if (status >= 0 && command_flush_stdout(&err) == 0)
        return status;
    fprintf(stderr, "ippmeter: %s\n", err.message);
    return (int)err.status;
}

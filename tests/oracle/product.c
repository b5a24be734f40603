#include "product.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/quantity.h"

#define RESULT_FILE "result.json"

int command_split(char *text, char **words)
{
    static char name[] = "ippmeter";
    int count = 0;

    words[count++] = name;
    for (char *word; count < COMMAND_MAX_WORDS - 1 && (word = strsep(&text, " "));)
        if (*word)
            words[count++] = word;
    words[count] = NULL;
    return count;
}

struct flag_value command_value(const char *command, const char *flag)
{
    struct flag_value value;
    size_t length = strlen(flag);

    value.text[0] = '\0';
    for (const char *at = command; (at = strstr(at, flag)); at += length)
        if (at[length] == ' ')
            snprintf(value.text, sizeof value.text, "%.*s", (int)strcspn(at + length + 1, " "),
                     at + length + 1);
    return value;
}

nanos_t command_time(const char *command, const char *flag, nanos_t fallback)
{
    struct flag_value value = command_value(command, flag);
    struct error ignored;
    nanos_t time;

    return *value.text && quantity_parse_time(value.text, &time, &ignored) == 0 ? time : fallback;
}

struct product_run product_run_real(const char *command, nanos_t interrupt)
{
    const char *program = getenv("IPPMETER");
    char text[COMMAND_SIZE + sizeof " --json"], *words[COMMAND_MAX_WORDS];
    posix_spawn_file_actions_t actions;
    pid_t child;
    int status;

    snprintf(text, sizeof text, "%s --json", command);
    command_split(text, words);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, RESULT_FILE,
                                     O_WRONLY | O_CREAT | O_TRUNC, 0600);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    if (!program || posix_spawn(&child, program, &actions, NULL, words, environ)) {
        fprintf(stderr, "oracle: set IPPMETER to the full path of the program\n");
        exit(STATUS_BAD_INPUT);
    }
    posix_spawn_file_actions_destroy(&actions);
    if (interrupt != NANOS_NEVER) {
        usleep((useconds_t)(interrupt / MICROSECOND));
        kill(child, SIGINT);
    }
    waitpid(child, &status, 0);
    return (struct product_run){WIFEXITED(status) ? WEXITSTATUS(status) : -1,
                                json_load_file(RESULT_FILE, 0, NULL)};
}

/* Runs one command of ippmeter, and gives its result. */
#pragma once

#include <jansson.h>

#include "base/nanos.h"

#define COMMAND_SIZE 1024
#define COMMAND_MAX_WORDS 96

struct product_run {
    int status;     /* its exit status, or -1 if a signal ended it */
    json_t *result; /* the caller's; NULL if it gave none */
};

/* A command is what follows "ippmeter", with single spaces and no quotes. It is interrupted this
 * long after its start, or NANOS_NEVER. */
typedef struct product_run product_runner(const char *command, nanos_t interrupt);

/* In this process and in simulated time. */
product_runner product_run_simulated;

/* In a process of its own and in real time: the program that $IPPMETER names. */
product_runner product_run_real;

/* Cuts text into words, with "ippmeter" before them and NULL after. Returns their number. */
int command_split(char *text, char **words);

/* The word after flag, or "" if the command lacks the flag. */
struct flag_value {
    char text[COMMAND_SIZE / 2];
};
struct flag_value command_value(const char *command, const char *flag);
nanos_t command_time(const char *command, const char *flag, nanos_t fallback);

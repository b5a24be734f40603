/* `ctl`'s command line. */
#pragma once

#include "ctl/client.h"

#define CTL_MAX_WORDS 3

struct ctl_args {
    const char *words[CTL_MAX_WORDS]; /* the verb, then its operands */
    unsigned word_count;
    struct daemon_address address;
    json_t *settings; /* those given as flags, by name; the caller frees it also after a failure */
};

/* arguments ends with NULL. */
int ctl_args_read(char **arguments, struct ctl_args *args, struct error *err);

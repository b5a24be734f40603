/* Checks on text that users typed. */
#pragma once

#include <stdbool.h>

/* Finds the known name that a mistyped one was meant to be. Set `typed`, leave the rest zero, offer
 * each known name, and read `nearest`, which stays NULL if none is near. */
struct suggestion {
    const char *typed;
    const char *nearest;
    unsigned distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *name);

/* Passes white space, and the no-break and thin spaces that word processors put into numbers. */
const char *text_skip_spaces(const char *at);

/* Cuts off the same spaces at both ends, in place, and returns the new start. */
char *text_trim(char *text);

/* Equal, but for letter case and '-' or ' ' in the place of '_'. */
bool text_same_name(const char *a, const char *b);

/* Valid UTF-8 without control characters, so safe in JSON and on a terminal. */
bool text_is_printable(const char *text);

/* The index of text in a list that ends in NULL, compared by text_same_name(); or -1. */
int text_index_of(const char *text, const char *const *words);

/* The secret that a client must show over TCP. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

#define TOKEN_LEAST_LENGTH 16
#define TOKEN_MOST_LENGTH 256

struct api_token {
    char text[TOKEN_MOST_LENGTH + 1];
};

int token_generate(struct api_token *token, struct error *err);

/* The file holds the token, with any blanks around it. */
int token_load(struct api_token *token, const char *path, struct error *err);

/* Whether an Authorization header, which may be NULL, holds the token. The time that it takes says
 * nothing of the token's bytes or length. */
bool token_matches_header(const struct api_token *token, const char *header);

#include "control/http/token.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/decode.h"

#define GENERATED_BYTES 24
#define MOST_FILE_BYTES 4096
#define BLANKS " \t\r\n"
#define SCHEME "Bearer "

int token_generate(struct api_token *token, struct error *err)
{
    unsigned char bytes[GENERATED_BYTES];

    *token = (struct api_token){0};
    if (RAND_bytes(bytes, sizeof(bytes)) != 1)
        return error_set(err, STATUS_CANNOT_MEASURE,
                         "cannot draw a token; give one with --token-file");
    for (size_t i = 0; i < sizeof(bytes); i++)
        snprintf(token->text + 2 * i, 3, "%02x", bytes[i]);
    return 0;
}

static bool parse_token(struct api_token *token, const char *text)
{
    const char *start = text + strspn(text, BLANKS);
    size_t length = 0;

    while (isgraph((unsigned char)start[length]))
        length++;
    if (length < TOKEN_LEAST_LENGTH || length > TOKEN_MOST_LENGTH ||
        start[length + strspn(start + length, BLANKS)])
        return false;
    *token = (struct api_token){0};
    memcpy(token->text, start, length);
    return true;
}

int token_load(struct api_token *token, const char *path, struct error *err)
{
    FILE *in = fopen(path, "re");
    bool guessed;

    if (!in)
        return error_set(err, STATUS_BAD_INPUT, "cannot read the token file '%.400s': %s", path,
                         strerror(errno));

    char *text = decode_whole(in, MOST_FILE_BYTES, &guessed, err);
    bool valid = text && parse_token(token, text);

    fclose(in);
    free(text);
    if (!valid)
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.400s' must hold one word of %d to %d ASCII characters; make one with "
                         "'openssl rand -hex 24'",
                         path, TOKEN_LEAST_LENGTH, TOKEN_MOST_LENGTH);
    return 0;
}

bool token_matches_header(const struct api_token *token, const char *header)
{
    struct api_token presented;

    /* Both are padded with zeros to the full size, and all of that is compared. */
    return header && strncasecmp(header, SCHEME, strlen(SCHEME)) == 0 &&
           parse_token(&presented, header + strlen(SCHEME)) &&
           CRYPTO_memcmp(presented.text, token->text, sizeof(presented.text)) == 0;
}

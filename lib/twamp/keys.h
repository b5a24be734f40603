/* Key files. docs/twamp.md describes the format. No message here quotes anything from a file. */
#pragma once

#include "twamp/message.h"

#define SECRET_MAX_SIZE 1024

/* A TWAMP passphrase, or a STAMP HMAC key. */
struct secret {
    char id[KEY_ID_SIZE + 1]; /* empty if it stands for any */
    size_t size;
    uint8_t bytes[SECRET_MAX_SIZE];
};

struct keys {
    struct secret *secrets;
    size_t count;
};

int keys_load(const char *path, struct keys *keys, struct warnings *warnings, struct error *err);

/* As keys_load(), from a file's text. After a failure there is nothing to free. */
int keys_parse(const char *text, struct keys *keys, struct error *err);

/* NULL if there is none. An empty id finds the only secret of a file that has only one. */
const struct secret *keys_find(const struct keys *keys, const char *id);

/* keys_find(), with an error that names the file at path. */
const struct secret *keys_need(const struct keys *keys, const char *id, const char *path,
                               struct error *err);

/* Wipes the secrets first. */
void keys_free(struct keys *keys);

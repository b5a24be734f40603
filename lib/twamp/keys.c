#include "twamp/keys.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/decode.h"

#define FILE_MAX_SIZE (1 << 20)
#define MAX_SECRETS 4096
#define BLANKS " \t"
#define LINE_ENDS "\r\n"

static bool is_quoted(const char *text, size_t length)
{
    return length >= 2 && text[0] == '"' && text[length - 1] == '"';
}

static int read_value(const char *text, size_t length, struct secret *secret, struct error *err)
{
    bool hex = secret->id[0] && length % 2 == 0 && strspn(text, "0123456789abcdefABCDEF") >= length;

    if (is_quoted(text, length)) {
        text++;
        length -= 2;
    }
    secret->size = hex ? length / 2 : length;
    if (secret->size == 0 || secret->size > SECRET_MAX_SIZE)
        return error_set(err, STATUS_BAD_INPUT, "a key must have 1 to %d bytes", SECRET_MAX_SIZE);
    for (size_t i = 0; i < secret->size; i++)
        secret->bytes[i] = (uint8_t)(hex ? OPENSSL_hexchar2int(text[2 * i]) << 4 |
                                               OPENSSL_hexchar2int(text[2 * i + 1])
                                         : text[i]);
    return 0;
}

/* The line has no blanks at its ends. */
static int read_line(const char *line, size_t length, struct keys *keys, struct error *err)
{
    struct secret *secret = &keys->secrets[keys->count];
    size_t word = strcspn(line, BLANKS LINE_ENDS);
    size_t value = 0;

    if (word < length && !is_quoted(line, length)) {
        if (word > KEY_ID_SIZE)
            return error_set(err, STATUS_BAD_INPUT, "a key ID has at most %d bytes", KEY_ID_SIZE);
        memcpy(secret->id, line, word);
        value = word + strspn(line + word, BLANKS);
    }
    if (keys->count > 0 && (!secret->id[0] || !keys->secrets[0].id[0]))
        return error_set(err, STATUS_BAD_INPUT,
                         "a file with several keys needs a key ID before each: ID \"PASSPHRASE\"");
    if (keys->count > 0 && keys_find(keys, secret->id))
        return error_set(err, STATUS_BAD_INPUT, "an earlier line has the same key ID; remove one");
    keys->count++;
    return read_value(line + value, length - value, secret, err);
}

/* Steps *text over one line. Returns its length without blanks at the ends, 0 for a comment. */
static size_t next_line(const char **text, const char **line)
{
    *line = *text + strspn(*text, BLANKS);

    size_t length = strcspn(*line, LINE_ENDS);
    *text = *line + length;
    *text += **text == '\r';
    *text += **text == '\n';
    while (length > 0 && strchr(BLANKS, (*line)[length - 1]))
        length--;
    return **line == '#' ? 0 : length;
}

int keys_parse(const char *text, struct keys *keys, struct error *err)
{
    const char *line;
    size_t count = 0;

    for (const char *rest = text; *rest;)
        count += next_line(&rest, &line) > 0;
    if (count == 0 || count > MAX_SECRETS)
        return error_set(err, STATUS_BAD_INPUT,
                         "it must hold 1 to %d keys, each on a line as ID \"PASSPHRASE\"",
                         MAX_SECRETS);
    *keys = (struct keys){calloc(count, sizeof(*keys->secrets)), 0};
    if (!keys->secrets)
        return error_no_memory(err);
    for (unsigned number = 1; *text; number++) {
        size_t length = next_line(&text, &line);

        if (length > 0 && read_line(line, length, keys, err)) {
            keys_free(keys);
            return error_prefix(err, "line %u", number);
        }
    }
    return 0;
}

int keys_load(const char *path, struct keys *keys, struct warnings *warnings, struct error *err)
{
    FILE *file = fopen(path, "re");
    struct stat status;

    if (!file)
        return error_set(err, STATUS_BAD_INPUT, "cannot read key_file %s: %s", path,
                         strerror(errno));
    if (fstat(fileno(file), &status) == 0 && S_ISREG(status.st_mode) && status.st_mode & S_IROTH)
        warnings_add(warnings, "every user of this host can read the key file; restrict it with "
                               "chmod 600");

    char *text = decode_whole(file, FILE_MAX_SIZE, NULL, err);
    int failed = !text || keys_parse(text, keys, err);

    fclose(file);
    if (text)
        OPENSSL_cleanse(text, strlen(text));
    free(text);
    return failed ? error_prefix(err, "key_file %s", path) : 0;
}

const struct secret *keys_find(const struct keys *keys, const char *id)
{
    if (keys->count == 1 && (!id[0] || !keys->secrets[0].id[0]))
        return keys->secrets;
    for (size_t i = 0; i < keys->count; i++)
        if (strcmp(keys->secrets[i].id, id) == 0)
            return &keys->secrets[i];
    return NULL;
}

const struct secret *keys_need(const struct keys *keys, const char *id, const char *path,
                               struct error *err)
{
    const struct secret *secret = keys_find(keys, id);

    if (!secret && id[0])
        error_set(err, STATUS_BAD_INPUT,
                  "key_file %s has no key with the key_id \"%s\"; its lines are ID \"PASSPHRASE\", "
                  "and a passphrase alone needs quotes if it has spaces",
                  path, id);
    else if (!secret)
        error_set(err, STATUS_BAD_INPUT, "key_file %s has several keys; choose one with key_id",
                  path);
    return secret;
}

void keys_free(struct keys *keys)
{
    if (keys->secrets)
        OPENSSL_cleanse(keys->secrets, keys->count * sizeof(*keys->secrets));
    free(keys->secrets);
    *keys = (struct keys){0};
}

#include "base/decode.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define BYTE_ORDER_MARK 0xfeff
#define MALFORMED UINT32_MAX

/* size is 0 if the bytes end inside it. */
struct character {
    uint32_t code;
    unsigned size;
};

/* Windows-1252 differs from Unicode only from 0x80 to 0x9f. Its five holes become U+FFFD. */
static const uint16_t windows_1252[32] = {
    0x20ac, 0xfffd, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
    0x2039, 0x0152, 0xfffd, 0x017d, 0xfffd, 0xfffd, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
    0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0xfffd, 0x017e, 0x0178,
};

static bool is_surrogate(uint32_t code)
{
    return code >= 0xd800 && code <= 0xdfff;
}

static uint32_t get_unit(const struct decoding *decoding, const uint8_t *in)
{
    uint32_t unit = 0;

    for (unsigned i = 0; i < decoding->unit; i++)
        unit = unit << 8 | in[decoding->big_endian ? i : decoding->unit - 1 - i];
    return unit;
}

/* RFC 3629 4. */
static struct character get_utf8(const uint8_t *in, size_t size)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};

    if (*in < 0x80)
        return (struct character){*in, 1};
    if (*in < 0xc2 || *in > 0xf4)
        return (struct character){MALFORMED, 1};

    unsigned length = 2 + (*in >= 0xe0) + (*in >= 0xf0);
    uint32_t code = *in & (0x7fU >> length);

    for (unsigned i = 1; i < length; i++) {
        if (i == size || in[i] >> 6 != 2)
            return (struct character){MALFORMED, i == size ? 0 : 1};
        code = code << 6 | (in[i] & 0x3f);
    }
    if (code < least[length] || code > 0x10ffff || is_surrogate(code))
        return (struct character){MALFORMED, 1};
    return (struct character){code, length};
}

/* UTF-16 (RFC 2781 2.2) or UTF-32. */
static struct character get_wide(const struct decoding *decoding, const uint8_t *in, size_t size)
{
    if (size < decoding->unit)
        return (struct character){MALFORMED, 0};

    uint32_t code = get_unit(decoding, in);

    if (decoding->unit == 2 && code >> 10 == 0xd800 >> 10) {
        if (size < 4)
            return (struct character){MALFORMED, 0};

        uint32_t low = get_unit(decoding, in + 2);

        if (low >> 10 == 0xdc00 >> 10)
            return (struct character){0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff)), 4};
    }
    return (struct character){code > 0x10ffff || is_surrogate(code) ? MALFORMED : code,
                              decoding->unit};
}

static char *put_utf8(char *out, uint32_t code)
{
    unsigned more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);

    *out++ = (char)(more ? 0xff80U >> more | code >> 6 * more : code);
    while (more-- > 0)
        *out++ = (char)(0x80 | (code >> 6 * more & 0x3f));
    return out;
}

/* Returns the size of the byte-order mark. */
static size_t detect(struct decoding *decoding, const uint8_t *in, size_t size)
{
    for (decoding->unit = 4; decoding->unit > 1; decoding->unit /= 2) {
        for (int order = 0; order < 2 && size >= decoding->unit; order++) {
            decoding->big_endian = order;

            uint32_t first = get_unit(decoding, in);

            if (first == BYTE_ORDER_MARK || (first > 0 && first < 0x80))
                return first == BYTE_ORDER_MARK ? decoding->unit : 0;
        }
    }
    return size >= 3 && memcmp(in, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
}

/* How many bytes at the start are ASCII and not zero, counted in whole words. */
static size_t plain_words(const uint8_t *in, size_t size)
{
    size_t length = 0;

    for (uint64_t word; size - length >= sizeof(word); length += sizeof(word)) {
        memcpy(&word, in + length, sizeof(word));
        if ((word | (word - 0x0101010101010101)) & 0x8080808080808080)
            break;
    }
    return length;
}

size_t decode_piece(struct decoding *decoding, const uint8_t *in, size_t size, bool last,
                    char **out)
{
    if (decoding->unit == 0 && size < DECODE_LONGEST_CHARACTER && !last)
        return 0;

    size_t used = decoding->unit ? 0 : detect(decoding, in, size);

    while (used < size && !decoding->fault) {
        size_t plain = decoding->unit == 1 ? plain_words(in + used, size - used) : 0;

        if (plain) {
            *out = mempcpy(*out, in + used, plain);
            used += plain;
            continue;
        }

        struct character next = decoding->unit == 1 ? get_utf8(in + used, size - used)
                                                    : get_wide(decoding, in + used, size - used);

        if (next.size == 0 && !last)
            break;
        if (next.code == MALFORMED && decoding->unit == 1) {
            next =
                (struct character){in[used] < 0xa0 ? windows_1252[in[used] - 0x80] : in[used], 1};
            decoding->guessed = true;
        }
        if (next.code == 0) {
            decoding->fault = "it is not text, as it holds a zero byte";
        } else if (next.code == MALFORMED) {
            decoding->fault = "it begins as UTF-16 or UTF-32, but does not go on so; save it again";
        } else {
            *out = put_utf8(*out, next.code);
            used += next.size;
        }
    }
    return used;
}

static char *decode_bytes(const uint8_t *bytes, size_t size, bool *guessed, struct error *err)
{
    struct decoding decoding = {0};
    char *text = malloc(DECODE_GROWTH * size + 1);
    char *end = text;
    unsigned long line = 1;

    if (!text) {
        error_no_memory(err);
        return NULL;
    }
    decode_piece(&decoding, bytes, size, true, &end);
    *end = '\0';
    if (guessed)
        *guessed = decoding.guessed;
    if (!decoding.fault)
        return text;
    for (const char *at = text; at < end; at++)
        line += *at == '\n';
    error_set(err, STATUS_BAD_INPUT, "line %lu: %s", line, decoding.fault);
    free(text);
    return NULL;
}

char *decode_whole(FILE *in, size_t most, bool *guessed, struct error *err)
{
    uint8_t *bytes = malloc(most + 1);
    size_t size = bytes ? fread(bytes, 1, most + 1, in) : 0;
    char *text = NULL;

    if (!bytes)
        error_no_memory(err);
    else if (ferror(in))
        error_set(err, STATUS_BAD_INPUT, "cannot read it: %s", strerror(errno));
    else if (size > most)
        error_set(err, STATUS_BAD_INPUT, "it is larger than the limit of %zu bytes", most);
    else
        text = decode_bytes(bytes, size, guessed, err);
    free(bytes);
    return text;
}

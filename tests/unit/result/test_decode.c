/* The text decoder, against the C library's iconv. */
#include <iconv.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "base/decode.h"

#define LATIN "Delay (µs);“Zürich” – 5 €\r\n1,5;a line long enough for whole words\n"
#define WIDE LATIN "遅延 𝄞"

struct bytes {
    char data[1024];
    size_t size;
};

static struct bytes encode(const char *text, const char *encoding)
{
    iconv_t converter = iconv_open(encoding, "UTF-8");
    struct bytes out = {0};
    char *from = (char *)text, *to = out.data;
    size_t left = strlen(text), room = sizeof(out.data);

    assert_int_equal(iconv(converter, &from, &left, &to, &room), 0);
    iconv_close(converter);
    out.size = sizeof(out.data) - room;
    return out;
}

static void check_at_every_cut(const char *saved, const char *encoding, const char *expected,
                               bool guessed)
{
    struct bytes in = encode(saved, encoding);

    for (size_t cut = 0; cut <= in.size; cut++) {
        struct decoding decoding = {0};
        char text[DECODE_GROWTH * sizeof(in.data)] = "", *end = text;
        size_t used = decode_piece(&decoding, (uint8_t *)in.data, cut, false, &end);

        assert_true(cut - used < DECODE_LONGEST_CHARACTER);
        decode_piece(&decoding, (uint8_t *)in.data + used, in.size - used, true, &end);
        assert_string_equal(text, expected);
        assert_null(decoding.fault);
        assert_int_equal(decoding.guessed, guessed);
    }
}

static void unicode_with_and_without_a_mark(void **state)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
                                            "UTF-32BE"};

    (void)state;
    for (size_t i = 0; i < sizeof(encodings) / sizeof(*encodings); i++) {
        check_at_every_cut(WIDE, encodings[i], WIDE, false);
        check_at_every_cut("\ufeff" WIDE, encodings[i], WIDE, false);
    }
}

static void windows_1252_is_marked_as_a_guess(void **state)
{
    static const char high[] = "a€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ ÿé";

    (void)state;
    check_at_every_cut(LATIN, "WINDOWS-1252", LATIN, true);
    check_at_every_cut(high, "WINDOWS-1252", high, true);
}

static void check_refused(const char *bytes, size_t size, size_t most, const char *message)
{
    FILE *in = fmemopen((void *)bytes, size, "r");
    struct error err;

    assert_null(decode_whole(in, most, NULL, &err));
    assert_non_null(strstr(err.message, message));
    fclose(in);
}

static void what_is_not_text_is_refused(void **state)
{
    (void)state;
    check_refused("ab\ncd\0e", 7, 100, "line 2: it is not text");
    check_refused("\xff\xfex\0\n\0y", 7, 100, "line 2: it begins as UTF-16");
    check_refused("\xff\xfe\x00\xd8x\0", 6, 100, "line 1: it begins as UTF-16");
    check_refused("abcdef", 6, 5, "limit of 5 bytes");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(unicode_with_and_without_a_mark),
        cmocka_unit_test(windows_1252_is_marked_as_a_guess),
        cmocka_unit_test(what_is_not_text_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "../unit.h"

#include "base/text.h"

static const char *nearest_to(const char *typed)
{
    static const char *const names[] = {"rate", "dst", "dst_mac", "frame_size", "duration"};
    struct suggestion suggestion = {.typed = typed};

    FOR_EACH (name, names)
        suggestion_offer(&suggestion, *name);
    return suggestion.nearest ? suggestion.nearest : "nothing";
}

TEST(the_nearest_name_is_suggested)
{
    assert_string_equal(nearest_to("rtae"), "rate");
    assert_string_equal(nearest_to("FrameSize"), "frame_size");
    assert_string_equal(nearest_to("size"), "frame_size");
    assert_string_equal(nearest_to("dstmac"), "dst_mac");
    assert_string_equal(nearest_to("colour"), "nothing");
}

TEST(only_whole_visible_characters_are_printable)
{
    static const char *const wrong[] = {"\x1b[2J",  "a\nb",         "\xc2\x9b",        "\xe2\x82",
                                        "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80"};

    assert_true(text_is_printable("K\u00f6ln \u2192 \U0001f4e1"));
    FOR_EACH (text, wrong)
        assert_false(text_is_printable(*text));
}

TEST(trimming_keeps_inner_spaces)
{
    char text[] = "\u00a0\t1 \u00b5s \u202f", blank[] = "  ";

    assert_string_equal(text_trim(text), "1 \u00b5s");
    assert_string_equal(text_trim(blank), "");
}

TEST(a_long_place_leaves_room_for_the_cause)
{
    struct error err;

    error_set(&err, STATUS_BAD_INPUT, "the cause");
    assert_refused(error_prefix(&err, "%2000s", "file"), &err, ": the cause");
}

TEST(a_warning_is_kept_once)
{
    struct warnings list = {0};

    for (int i = 0; i < 6; i++)
        warnings_add(&list, "number %d", i % 2);
    assert_int_equal(list.count, 2);
    assert_string_equal(list.messages[1], "number 1");
    warnings_free(&list);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_nearest_name_is_suggested),
        cmocka_unit_test(only_whole_visible_characters_are_printable),
        cmocka_unit_test(trimming_keeps_inner_spaces),
        cmocka_unit_test(a_long_place_leaves_room_for_the_cause),
        cmocka_unit_test(a_warning_is_kept_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

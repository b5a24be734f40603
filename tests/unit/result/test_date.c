/* Spellings of dates. The expected instants are from GNU date. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "base/date.h"

#define JANUARY_13_AT_15_UTC (1768316400 * SECOND)

static void spellings_of_one_instant(void **state)
{
    static const char *const texts[] = {
        "2026-01-13T15:00:00Z",           "2026-01-13 16:00:00+01",
        "2026/1/13 20:30 +0530",          "20260113T150000Z",
        "13.01.2026 16:00:00 CET",        "1/13/2026 10:00:00 AM EST",
        "01/13/2026 3:00 pm UTC",         "Tue, 13 Jan 2026 15:00:00 GMT",
        "Tue Jan 13 07:00:00 PST 2026",   "January 13th, 2026 at 12:00 PM UTC-3",
        "13-Jan-2026 17:00:00 GMT+02:00", "2026-01-13 23:00:00 +0800 CST",
        "2026-01-14 12:00:00 AM JST",
    };
    struct error err;
    nanos_t instant;

    (void)state;
    for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
        if (date_parse(texts[i], &instant, &err) < 0 || instant != JANUARY_13_AT_15_UTC)
            fail_msg("%s", texts[i]);
    assert_int_equal(date_parse("13.1.2026 15:00:00,0123456789 z", &instant, &err), 0);
    assert_int_equal(instant, JANUARY_13_AT_15_UTC + 12345678);
}

static void what_is_unclear_is_refused(void **state)
{
    static const char *const cases[][2] = {
        {"01/02/2026 10:00:00Z", "swapped"},
        {"2026-01-13 10:00:00", "no time zone"},
        {"2026-01-13 10:00:00 IST", "several"},
        {"13/01/26 10:00:00Z", "four digits"},
        {"2026-02-30 10:00:00Z", "is no date"},
        {"2026-01-13 10:0:00Z", "is no date"},
        {"2026-01-13", "time of day"},
        {"2026-01-13 10:00 CET+1", "time of day"},
        {"2026-01-13 13:00 PM UTC", "time of day"},
        {"2026-01-13 10:00.5Z", "time of day"},
    };
    struct error err;
    nanos_t instant;

    (void)state;
    for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++)
        if (date_parse(cases[i][0], &instant, &err) == 0 || !strstr(err.message, cases[i][1]))
            fail_msg("%s", cases[i][0]);
}

static void a_given_order_settles_a_swappable_date(void **state)
{
    struct error err;
    struct date date;

    (void)state;
    assert_int_equal(date_read("01/12/2026 15:00", DATE_MONTH_FIRST, &date, &err), 0);
    assert_int_equal(date.instant, JANUARY_13_AT_15_UTC - 86400 * SECOND);
    assert_true(date.swappable && date.lacks_zone && date.lacks_seconds);
    assert_int_equal(date_read("13/01/2026 15:00", DATE_MONTH_FIRST, &date, &err), 0);
    assert_int_equal(date.order, DATE_DAY_FIRST);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spellings_of_one_instant),
        cmocka_unit_test(what_is_unclear_is_refused),
        cmocka_unit_test(a_given_order_settles_a_swappable_date),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

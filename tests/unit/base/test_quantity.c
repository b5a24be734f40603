#include "../unit.h"

#include "base/quantity.h"
#include "base/random.h"

struct refusal {
    const char *text;
    const char *cause;
};

static struct error err;

TEST(times_are_exact_in_every_spelling)
{
    static const struct {
        const char *text;
        nanos_t span;
    } cases[] = {
        {"250us", 250000},
        {"1.1ms", 1100000},
        {"15min", 900000000000},
        {"2", 2000000000},
        {"-.5 ms", -500000},
        {"\u22124ms", -4000000},
        {"500 \u00b5s", 500000},
        {"500\u00a0\u03bcs", 500000},
        {" 1,5 MS ", 1500000},
        {"0,125s", 125000000},
        {"1234,567us", 1234567},
        {"1.500ms", 1500000},
        {"1 500 ms", 1500000000},
        {"1\u202f500,25 us", 1500250},
        {"1.500,25us", 1500250},
        {"1,500.25us", 1500250},
        {"1,500,000 ns", 1500000},
        {"1'500ns", 1500},
        {"1E-3", 1000000},
        {"3 Hours", 10800000000000},
        {"1.5ns", 2},
        {"9223372036.854775807", INT64_MAX},
    };
    nanos_t span;

    FOR_EACH (c, cases) {
        assert_accepted(quantity_parse_time(c->text, &span, &err), &err);
        assert_int_equal(span, c->span);
    }
}

TEST(doubtful_times_are_refused)
{
    static const struct refusal cases[] = {
        {"1,500ms", "ambiguous"}, {"", "not a time"},
        {"5m", "not a time"},     {"1.2.3s", "not a time"},
        {"1 5ms", "not a time"},  {"1,50,000ns", "not a time"},
        {"1,ms", "not a time"},   {"1,500,25ms", "not a time"},
        {"nan", "not a time"},    {"9223372036.854775808", "too long"},
        {"1e999d", "too long"},
    };
    nanos_t span;

    FOR_EACH (c, cases)
        assert_refused(quantity_parse_time(c->text, &span, &err), &err, c->cause);
}

TEST(rates_in_every_spelling)
{
    static const struct {
        const char *text;
        struct rate rate;
    } cases[] = {
        {"1000", {RATE_PPS, 1000}},          {"1 Kpps", {RATE_PPS, 1000}},
        {"14.88Mpps", {RATE_PPS, 14880000}}, {"1.488 Mpps", {RATE_PPS, 1488000}},
        {"10 000 pkt/s", {RATE_PPS, 10000}}, {"100 Mbit/s", {RATE_BPS, 1e8}},
        {"100MBPS", {RATE_BPS, 1e8}},        {"2,5 Gb/s", {RATE_BPS, 2.5e9}},
        {"50 %", {RATE_PERCENT, 50}},        {"MAX", {RATE_MAX, 0}},
    };
    struct rate rate;

    FOR_EACH (c, cases) {
        assert_accepted(quantity_parse_rate(c->text, &rate, &err), &err);
        assert_int_equal(rate.unit, c->rate.unit);
        assert_true(rate.value == c->rate.value);
    }
}

TEST(doubtful_rates_are_refused)
{
    static const struct refusal cases[] = {
        {"100MBps", "bytes"},      {"100 MB/s", "bytes"},       {"1 Mbyte/s", "bytes"},
        {"1,000pps", "ambiguous"}, {"10.000 pps", "ambiguous"}, {"100M", "not a rate"},
        {"0pps", "above zero"},    {"-1", "above zero"},        {"101%", "above line rate"},
        {"1e999pps", "too high"},
    };
    struct rate rate;

    FOR_EACH (c, cases)
        assert_refused(quantity_parse_rate(c->text, &rate, &err), &err, c->cause);
}

TEST(a_fraction_needs_its_sign)
{
    double fraction;

    assert_accepted(quantity_parse_fraction("0,01 %", &fraction, &err), &err);
    assert_true(fraction == 0.0001);
    assert_accepted(quantity_parse_fraction("0", &fraction, &err), &err);
    assert_true(fraction == 0);
    assert_refused(quantity_parse_fraction("0.1", &fraction, &err), &err, "with its sign");
    assert_refused(quantity_parse_fraction("101%", &fraction, &err), &err, "outside");
}

TEST(integers_are_whole_and_in_range)
{
    static const char *const thousands[] = {"1000", "1,000", "1 000", "1_000",
                                            "1e3",  "0x3E8", "1000.0"};
    static const struct refusal cases[] = {
        {"1.000", "ambiguous"}, {"1.5", "whole"}, {"1001", "0 to 1000"}, {"-1", "0 to 1000"},
        {"0x", "whole"},        {"0xg", "whole"}, {"10s", "whole"},      {"1e30", "whole"},
    };
    int64_t value;

    FOR_EACH (text, thousands) {
        assert_accepted(quantity_parse_integer(*text, 0, 1000, &value, &err), &err);
        assert_int_equal(value, 1000);
    }
    FOR_EACH (c, cases)
        assert_refused(quantity_parse_integer(c->text, 0, 1000, &value, &err), &err, c->cause);
}

TEST(what_is_written_reads_back)
{
    struct random random = {1};

    for (int i = 0; i < 5000; i++) {
        nanos_t span = (nanos_t)random_next(&random) >> (1 + random_below(&random, 60)), read;
        struct rate rate = {i % 2 ? RATE_PPS : RATE_BPS,
                            (double)(span < 0 ? -span : span + 1) / 1e3};
        struct rate back;

        assert_accepted(quantity_parse_time(nanos_text(span).text, &read, &err), &err);
        assert_int_equal(read, span);
        assert_accepted(quantity_parse_rate(rate_text(rate).text, &back, &err), &err);
        assert_true(back.unit == rate.unit && back.value == rate.value);
    }
    assert_string_equal(nanos_text(1000102).text, "1.000102ms");
    assert_string_equal(rate_text((struct rate){RATE_PPS, 14880000}).text, "14.88Mpps");
}

/* The examples of RFC 3339 5.8, with the seconds that date(1) gives. */
TEST(instants_follow_rfc_3339)
{
    nanos_t instant;

    assert_accepted(nanos_parse_rfc3339("1985-04-12T23:20:50.52Z", &instant, &err), &err);
    assert_int_equal(instant, 482196050520000000);
    assert_accepted(nanos_parse_rfc3339("1996-12-19T16:39:57-08:00", &instant, &err), &err);
    assert_int_equal(instant, 851042397 * SECOND);
    assert_accepted(nanos_parse_rfc3339("1937-01-01T12:00:27.87+00:20", &instant, &err), &err);
    assert_string_equal(nanos_rfc3339(instant).text, "1937-01-01T11:40:27.870000000Z");
    assert_refused(nanos_parse_rfc3339("2100-02-29T00:00:00Z", &instant, &err), &err, "no such");
    assert_refused(nanos_parse_rfc3339("2026-01-05T10:00:00", &instant, &err), &err, "zone");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_are_exact_in_every_spelling),
        cmocka_unit_test(doubtful_times_are_refused),
        cmocka_unit_test(rates_in_every_spelling),
        cmocka_unit_test(doubtful_rates_are_refused),
        cmocka_unit_test(a_fraction_needs_its_sign),
        cmocka_unit_test(integers_are_whole_and_in_range),
        cmocka_unit_test(what_is_written_reads_back),
        cmocka_unit_test(instants_follow_rfc_3339),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

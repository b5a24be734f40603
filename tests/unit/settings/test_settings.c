#include "../unit.h"

#include <stdio.h>

#include "settings/flags.h"
#include "settings/pipeline.h"
#include "settings/table.h"

static struct error err;
static struct settings settings;

/* flags are parted by spaces. */
static int build(const char *pipeline_text, const char *flag_text)
{
    char copy[256], *rest = copy, *arguments[16] = {NULL};
    json_t *pipeline = pipeline_parse(pipeline_text, strlen(pipeline_text), "test", &err);
    json_t *flags = json_object();
    int status = pipeline ? 0 : -1;

    snprintf(copy, sizeof(copy), "%s", flag_text);
    for (size_t i = 0; rest && *rest; i++)
        arguments[i] = strsep(&rest, " ");
    for (char **at = arguments; status >= 0 && *at; at += status < 0 ? 0 : status)
        status = flags_take(SETTINGS_RUN, at, flags, &err);
    settings_free(&settings);
    if (status >= 0)
        status = settings_build(
            &(struct settings_request){.group = SETTINGS_RUN, .pipeline = pipeline, .flags = flags},
            &settings, &err);
    json_decref(pipeline);
    json_decref(flags);
    return status;
}

static const struct stream_settings *stream_of(const char *flags)
{
    assert_accepted(build("{}", flags), &err);
    return settings.streams;
}

TEST(each_row_is_the_only_one_of_its_name_and_has_a_valid_default)
{
    static struct stream_settings stream;
    static struct settings run;

    for (size_t i = 0; i < settings_table_size; i++) {
        const struct setting *row = &settings_table[i];
        json_t *fallback = json_string(row->fallback);

        for (unsigned group = 1; group <= row->groups; group <<= 1)
            if (row->groups & group)
                assert_ptr_equal(setting_lookup(group, row->name), row);
        if (fallback)
            assert_accepted(
                setting_read(row, fallback, row->per_stream ? (void *)&stream : &run, &err), &err);
        json_decref(fallback);
    }
}

TEST(defaults_are_those_of_the_interface)
{
    const struct stream_settings *stream = stream_of("");

    assert_string_equal(settings.port, "sim");
    assert_int_equal(settings.peer, PEER_SELF);
    assert_int_equal(settings.duration, 10 * SECOND);
    assert_int_equal(settings.interval, SECOND);
    assert_int_equal(stream->schedule, SCHEDULE_POISSON);
    assert_true(stream->rate.unit == RATE_PPS && stream->rate.value == 100);
    assert_int_equal(stream->frame_sizes[0], 128);
    assert_int_equal(stream->dst_port, 862);
    assert_int_equal(stream->tmax, 3 * SECOND);
    stream_of("--port a0 --dst 198.18.0.2");
    assert_int_equal(settings.peer, PEER_REFLECTOR);
}

TEST(a_flag_overrides_a_stream_which_overrides_the_top)
{
    assert_accepted(build("{\"ttl\": 9, \"dscp\": 1, \"duration\": 5, \"vlan\": 7, \"streams\": "
                          "[{}, {\"ttl\": 8, \"dscp\": 2, \"vlan\": \"none\"}]}",
                          "--dscp EF --count 3"),
                    &err);
    assert_int_equal(settings.streams[0].ttl, 9);
    assert_int_equal(settings.streams[1].ttl, 8);
    assert_int_equal(settings.streams[1].dscp, 46);
    assert_int_equal(settings.streams[0].vlan_count, 1);
    assert_int_equal(settings.streams[1].vlan_count, 0);
    assert_int_equal(settings.count, 3);
    assert_int_equal(settings.duration, NANOS_UNDEFINED);
}

TEST(streams_never_share_a_seed)
{
    assert_accepted(build("{\"seed\": 5, \"streams\": [{}, {}, {\"seed\": 7}]}", ""), &err);
    assert_int_equal(settings.streams[0].seed, 5);
    assert_int_not_equal(settings.streams[1].seed, 5);
    assert_int_equal(settings.streams[2].seed, 7);
}

TEST(sizes_count_every_header)
{
    assert_int_equal(stream_of("--frame-size 64")->payload_sizes[0], 64 - 14 - 20 - 8 - 4);
    assert_int_equal(
        stream_of("--payload-size 100 --dst 2001:2::2 --vlan 1,2 --mpls 16")->frame_sizes[0],
        14 + 4 + 4 + 4 + 40 + 8 + 100 + 4);
    assert_memory_equal(stream_of("--frame-size aEg")->frame_sizes, ((uint16_t[]){64, 1024, 1518}),
                        3 * sizeof(uint16_t));
}

TEST(names_give_the_code_points_of_the_rfcs)
{
    assert_int_equal(stream_of("--dscp af41")->dscp, 34);
    assert_int_equal(stream_of("--DSCP CS6")->dscp, 48);
    assert_int_equal(stream_of("--ecn ECT(0)")->ecn, 2);
    assert_int_equal(stream_of("--ecn=ect1")->ecn, 1);
}

TEST(semicolons_free_the_comma_for_decimals)
{
    stream_of("--percentiles 50;99,9 --inverse-percentiles 1,5ms;2ms");
    assert_int_equal(settings.wanted.percentile_count, 2);
    assert_true(settings.wanted.percentiles[1] == 99.9);
    assert_int_equal(settings.wanted.thresholds[0], 1500 * MICROSECOND);
    stream_of("--percentiles 50,95,99.9 --inverse-percentiles 1ms,5ms");
    assert_int_equal(settings.wanted.percentile_count, 3);
    assert_int_equal(settings.wanted.threshold_count, 2);
}

TEST(a_refusal_names_the_cause)
{
    static const char *const cases[][2] = {
        {"--percentiles 95,99,9", "'99,9' is ambiguous"},
        {"--inverse-percentiles 1,5ms", "'1,5ms' is ambiguous"},
        {"--mpls 16,001", "'16,001' is ambiguous"},
        {"--start 1.79E+18", "spreadsheet"},
        {"--rat 5", "did you mean '--rate'"},
        {"--rate", "needs a value"},
        {"--max-sessions 5", "but of reflect"},
        {"--count 5 --duration 1", "keep one"},
        {"--frame-size 63", "64 to 9216"},
        {"--frame-size 64 --dst 2001:2::2", "the least is 80"},
        {"--protocol stamp --payload-size 46", "use 44, or 48"},
        {"--src 198.18.0.1 --dst 2001:2::2", "one IP version"},
        {"--dst 224.0.0.1", "not a unicast"},
        {"--port a0", "dst is missing"},
        {"--vlan 1,2,3", "the limit is 2"},
        {"--pcp 5", "needs a VLAN"},
        {"--schedule periodic --trunc 1s", "only to the poisson"},
        {"--end 2001-01-01T00:00:00Z", "in the past"},
        {"--count 1e12", "the limit is 366"},
        {"--duration 300d --interval 1ms", "13ms or longer"},
    };

    FOR_EACH (c, cases)
        assert_refused(build("{}", (*c)[0]), &err, (*c)[1]);
}

TEST(a_fault_of_syntax_names_its_line)
{
    static const char *const cases[][2] = {
        {"{\"rate\": 1,\r\n/* \r\n */ \"Rate \": 2}", "test:3: 'rate' is repeated from line 1"},
        {"{\"streams\": [{\"ttl\": 1},\r{\"ttl\": 1,\r\"TTL\": 2}]}", "test:3: 'ttl' is repeated"},
        {"{\n\"rate\": 1000pps}", "test:2: '1000pps' needs double quotes"},
        {"{rate: 1}", "test:1: 'rate' needs double quotes"},
        {"{'rate': 1}", "not single ones"},
        {"{\n\"tmax\": 1,5}", "test:2: a number with a comma"},
        {"{\n\"name\": \"a,\n\"ttl\": 1}", "test:2: a quotation mark is missing"},
        {"{\n/* open\n\n}", "test:2: this comment has no end"},
        {"{\"ttl\": 1\n\"pcp\": 0}", "test:2: "},
        {"{\"vlan\": [,]}", "test:1: "},
        {"{\"ttl\": 1/**/2}", "test:1: "},
        {"{}\n{}", "test:2: "},
        {"// nothing\n", "empty"},
        {"", "empty"},
        {"[]", "an object of settings"},
    };

    FOR_EACH (c, cases)
        assert_refused(build((*c)[0], ""), &err, (*c)[1]);
}

TEST(text_in_quotes_is_left_alone)
{
    assert_accepted(build("{\"name\": \"A \\\"//\\\" /* # \u201cb\u201d ,] \\\\\",}", ""), &err);
    assert_string_equal(settings.streams[0].name, "A \"//\" /* # \u201cb\u201d ,] \\");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_row_is_the_only_one_of_its_name_and_has_a_valid_default),
        cmocka_unit_test(defaults_are_those_of_the_interface),
        cmocka_unit_test(a_flag_overrides_a_stream_which_overrides_the_top),
        cmocka_unit_test(streams_never_share_a_seed),
        cmocka_unit_test(sizes_count_every_header),
        cmocka_unit_test(names_give_the_code_points_of_the_rfcs),
        cmocka_unit_test(semicolons_free_the_comma_for_decimals),
        cmocka_unit_test(a_refusal_names_the_cause),
        cmocka_unit_test(a_fault_of_syntax_names_its_line),
        cmocka_unit_test(text_in_quotes_is_left_alone),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

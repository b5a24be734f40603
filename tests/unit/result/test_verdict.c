/* Verdicts on results that a run cannot be made to give at will. */
#include "result/json.h"
#include "result/verdict/verdict.h"
#include "unit.h"

static json_t *parsed(const char *text)
{
    json_t *value = json_loads(text, 0, NULL);

    assert_non_null(value);
    return value;
}

/* Consumes stream. cause is NULL for a fail. */
static void assert_judged(const char *tester, json_t *stream, const char *cause)
{
    json_t *result = json_pack("{so s[o]}", "tester", parsed(tester), "streams", stream);

    verdict_judge(result);
    assert_int_equal(verdict_outcome(result), cause ? OUTCOME_INCONCLUSIVE : OUTCOME_FAIL);
    assert_true(!cause || verdict_has_cause(result, cause));
    json_decref(result);
}

/* Of 100 seconds with 1000 packets each, those from the 20th on lose `lost`, but the tenth of them
 * loses `tenth`. */
static json_t *outage(unsigned seconds, int lost, int tenth)
{
    json_t *intervals = json_array();

    for (unsigned i = 0; i < 100; i++) {
        int here = i < 20 || i >= 20 + seconds ? 0 : i == 29 ? tenth : lost;

        json_array_append_new(intervals, json_pack("{si si}", "sent", 1000, "lost", here));
    }
    return json_pack("{s{sf} si s{si so}}", "sla", "min_availability_percent", 95.0, "interval_ns",
                     (int)SECOND, "one_way", "sent", 100000, "intervals", intervals);
}

TEST(a_few_drops_can_make_a_whole_outage)
{
    assert_judged("{}", outage(10, 1000, 510), NULL);
    assert_judged("{\"rx_dropped\": 9}", outage(10, 1000, 510), NULL);
    assert_judged("{\"rx_dropped\": 10}", outage(10, 1000, 510), "tester_drops");
    assert_judged("{\"rx_dropped\": 1000}", outage(10, 1000, 1000), "tester_drops");
    assert_judged("{\"rx_dropped\": 100}", outage(40, 1000, 510), NULL);
}

static json_t *lossy(const char *more)
{
    json_t *stream = parsed("{\"sla\": {\"max_loss_percent\": 1}, \"tmax_ns\": 1000000000,"
                            "\"one_way\": {\"sent\": 1000, \"lost\": 100, \"loss_percent\": 10}}");

    json_object_update_new(stream, parsed(more));
    return stream;
}

TEST(losses_that_the_tester_cannot_count_fail_nothing)
{
    assert_judged("{}", lossy("{}"), NULL);
    assert_judged("{\"sessions_ended\": 1}", lossy("{}"), "incomplete");
    assert_judged("{\"sessions_ended\": 1}", outage(40, 1000, 1000), "incomplete");
    assert_judged("{\"clock_faults\": 1}", lossy("{}"), "clocks");
    assert_judged("{}", lossy("{\"calibration\": {\"tester_limit_exceeded\": true}}"),
                  "tester_drops");
    assert_judged("{}", lossy("{\"clock\": {\"rx_wait_ns\": {\"max\": 1e7}}}"), NULL);
    assert_judged("{}", lossy("{\"clock\": {\"rx_wait_ns\": {\"max\": 1e9}}}"), "receiver_stalled");
}

/* A tenth of the packets take 1 ms, and the others 5 ms or more. */
static json_t *slow(double wait_p95)
{
    json_t *stream =
        parsed("{\"sla\": {\"max_delay_ns\": 3000000, \"delay_statistic\": \"max\"}, \"one_way\": {"
               "\"timed\": 1000, \"delay_ns\": {\"min\": 1e6, \"max\": 2e7}, \"histogram\": ["
               "{\"low_ns\": 1e6, \"count\": 100}, {\"low_ns\": 5e6, \"count\": 900}]}}");

    json_object_set_new(stream, "clock",
                        json_pack("{s{sf sf}}", "rx_wait_ns", "p95", wait_p95, "max", 2e7));
    return stream;
}

TEST(one_stall_does_not_excuse_the_packets_that_it_missed)
{
    assert_judged("{}", slow(1e3), NULL);
    assert_judged("{}", slow(4e6), "receiver_stalled");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_few_drops_can_make_a_whole_outage),
        cmocka_unit_test(losses_that_the_tester_cannot_count_fail_nothing),
        cmocka_unit_test(one_stall_does_not_excuse_the_packets_that_it_missed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

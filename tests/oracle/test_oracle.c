/* The oracle's own tests: its truth against figures worked out by hand, and its rules against
 * results that are known to be right or wrong. */
#include <math.h>

#include "../unit/unit.h"
#include "population.h"
#include "rates.h"
#include "tally.h"

#define T0 (1767225600 * SECOND)
#define MS MILLISECOND
#define DROPPED NANOS_NEVER
#define REFLECTED "run --port sim --peer reflector --stateful --tmax 100ms "

#define assert_near(a, b) assert_true(fabs((a) - (b)) < 1e-6)

static struct sim_event events[8192];
static size_t event_count;
static uint32_t entered[2];

static void forget(void)
{
    event_count = entered[0] = entered[1] = 0;
}

static void arrive(uint8_t direction, uint32_t number, nanos_t time)
{
    events[event_count++] =
        (struct sim_event){T0 + time, number, SIM_ARRIVED, .direction = direction};
}

/* Times count from T0. Returns the request's number. */
static uint32_t request(nanos_t sent, nanos_t delay)
{
    uint32_t number = entered[0]++;

    events[event_count++] =
        (struct sim_event){T0 + sent, number, SIM_ENTERED, .size = 125, .seq = number};
    if (delay != DROPPED)
        arrive(0, number, sent + delay);
    return number;
}

static void reply(uint32_t to, nanos_t received, nanos_t hold, nanos_t delay)
{
    uint32_t number = entered[1]++;

    events[event_count++] =
        (struct sim_event){T0 + received + hold, number,        SIM_ENTERED,
                           .direction = 1,       .size = 125,   .seq = number,
                           .is_answer = true,    .request = to, .request_arrived = T0 + received};
    if (delay != DROPPED)
        arrive(1, number, received + hold + delay);
}

static void exchange(nanos_t sent, nanos_t out, nanos_t back)
{
    uint32_t number = request(sent, out);

    if (out != DROPPED)
        reply(number, sent + out, 0, back);
}

static struct true_sample sample_of(enum way way)
{
    struct history history;
    struct true_sample sample;

    history_build(&history, events, event_count);
    true_sample_take(&sample, &history, (struct selection){.end = entered[0]}, way, 100 * MS, true);
    history_free(&history);
    return sample;
}

static struct setup setup_of(const char *command)
{
    static struct scenario scenario = {.interrupt = NANOS_NEVER};
    struct setup setup;
    struct error err;

    snprintf(scenario.test, sizeof scenario.test, "%s", command);
    assert_accepted(setup_read(&setup, &scenario, false, &err), &err);
    tally_begin(&scenario, 0, false);
    return setup;
}

/* How many failures the oracle finds in a result of one stream and one check, or none. */
static uint64_t failures_of(const char *command, const char *metric, const char *direction,
                            double low, double high, double limit, const char *outcome)
{
    struct setup setup = setup_of(command);
    struct history history;
    uint64_t before = tally_failures();
    json_t *checks = !metric
                         ? json_array()
                         : json_pack("[{ss ss ss ss sf sf sf ss}]", "metric", metric, "statistic",
                                     "mean", "direction", direction, "bound", "max", "low", low,
                                     "high", high, "limit", limit, "outcome", outcome);
    json_t *result =
        json_pack("{ss s[{s{ss so}}] s{ss}}", "t0", "2026-01-01T00:00:00Z", "streams", "verdict",
                  "outcome", outcome, "checks", checks, "verdict", "outcome", outcome);

    history_build(&history, events, event_count);
    compare_result(&(struct comparison){.setup = &setup, .history = &history}, result,
                   *outcome == 'p'   ? STATUS_OK
                   : *outcome == 'f' ? STATUS_SLA_FAILED
                                     : STATUS_INCONCLUSIVE);
    history_free(&history);
    json_decref(result);
    return tally_failures() - before;
}

TEST(statistics_follow_rfc_2330)
{
    nanos_t values[] = {-2, 7, 7, 4, 18, -5}; /* the example of 11.3 */

    assert_near(statistic_of(values, 6, "p50"), 4);
    assert_near(statistic_of(values, 6, "p25"), -2);
    assert_near(statistic_of(values, 6, "p15"), -5);
    assert_near(statistic_of(values, 6, "p99_9"), 18);
    assert_near(statistic_of(values, 6, "median"), 5.5);
    assert_near(statistic_of(values, 6, "mean"), 29.0 / 6);
    assert_true(isnan(statistic_of(values, 0, "max")));
}

TEST(each_direction_has_its_own_packets_and_tmax)
{
    forget();
    exchange(0, 10 * MS, 20 * MS);
    exchange(1 * MS, DROPPED, 0);
    exchange(2 * MS, 30 * MS, DROPPED);
    exchange(3 * MS, 60 * MS, 70 * MS);                        /* late only as a round trip */
    exchange(4 * MS, 100 * MS + 1, 3 * MS);                    /* late, and answered */
    reply(request(5 * MS, 20 * MS), 25 * MS, 73 * MS, 7 * MS); /* back at exactly Tmax */

    struct true_sample out = sample_of(WAY_FORWARD), back = sample_of(WAY_REVERSE);
    struct true_sample trip = sample_of(WAY_ROUND_TRIP);

    assert_near(true_loss(&out), 100.0 * 2 / 6);
    assert_near(true_loss(&back), 100.0 * 1 / 5);
    assert_near(true_loss(&trip), 100.0 * 4 / 6);
    assert_near(true_delay(&out, "mean"), 30e6);
    assert_near(true_delay(&back, "mean"), 25e6);
    assert_near(true_delay(&trip, "min"), 27e6);
    assert_near(true_pdv(&out, "max"), 50e6);
    true_sample_free(&out);
    true_sample_free(&back);
    true_sample_free(&trip);
}

static double availability_of_seconds(const char *seconds)
{
    forget();
    for (nanos_t i = 0; seconds[i]; i++)
        for (nanos_t k = 0; k < 4; k++)
            request(i * SECOND + k * MS, k < seconds[i] - '0' ? DROPPED : MS);

    struct true_sample sample = sample_of(WAY_FORWARD);
    double percent = true_availability(&sample, T0);

    true_sample_free(&sample);
    return percent;
}

/* Each digit is how many of a second's four packets are lost. */
TEST(an_outage_takes_ten_severe_seconds_and_lasts_until_ten_others)
{
    assert_near(availability_of_seconds("04444444440444444444"), 100);
    assert_near(availability_of_seconds("22222222222222222222"), 100);
    assert_near(availability_of_seconds("33333333330000000000"), 50);
    assert_near(availability_of_seconds("03333333333000000000"), 5);
    assert_near(availability_of_seconds("3333333333000040000000000"), 40);
}

TEST(a_queue_delivers_no_more_than_it_drains)
{
    struct setup setup =
        setup_of("rfc2544 --port sim:bottleneck=500pps --rate 1000pps --tmax 100ms "
                 "--trial-duration 1s");
    struct history history;

    forget();
    for (nanos_t i = 0; i < 51; i++)
        request(i * MS, i * MS);
    history_build(&history, events, event_count);

    struct stream_truth truth = {.setup = &setup, .ways = {sample_of(WAY_FORWARD)}};

    assert_near(true_information_rate(&truth, 1, WAY_FORWARD, 51 * MS).low, 500 * 1000 - 1);
    assert_near(true_information_rate(&truth, 1, WAY_FORWARD, 51 * MS).high, 510 * 1000 + 1);
    assert_near(true_information_rate(&truth, 1, WAY_FORWARD, SECOND).high, 51 * 1000 + 1);
    assert_near(true_throughput(&setup, &history).low, 500);
    assert_near(true_throughput(&setup, &history).high, 502);
    true_sample_free(&truth.ways[WAY_FORWARD]);
    history_free(&history);
}

TEST(a_path_has_the_figures_of_its_options)
{
    struct setup setup =
        setup_of("run --port sim:delay=1us,jitter=4us,reverse_jitter=2us,loss=10%");

    assert_near(population_loss(&setup, WAY_ROUND_TRIP), 19);
    assert_near(population_delay(&setup, WAY_FORWARD, 125, "p95"), 1100 + 3800);
    assert_near(population_delay(&setup, WAY_ROUND_TRIP, 125, "mean"), 2200 + 3000);
    assert_near(population_delay(&setup, WAY_ROUND_TRIP, 125, "p99"), 2200 + 5600);
    assert_near(population_delay(&setup, WAY_ROUND_TRIP, 125, "p1"), 2200 + 400);
}

/* A queue grows by 1 ms a packet, and only the first 10 replies come back: the mean is 49.5 ms. */
TEST(a_range_or_an_outcome_that_is_wrong_is_found)
{
    const char *command = REFLECTED "--sla-direction one_way --max-delay 20ms";
    const char *looser = REFLECTED "--sla-direction one_way --max-delay 60ms";

    forget();
    for (nanos_t i = 0; i < 100; i++)
        exchange(i * MS, i * MS, i < 10 ? MS : DROPPED);
    assert_int_equal(failures_of(command, "delay", "one_way", 4.5e6, 4.5e6, 20e6, "pass"), 1);
    assert_int_equal(failures_of(command, "delay", "one_way", 0, 49499999, 20e6, "inconclusive"),
                     1);
    assert_int_equal(failures_of(command, "delay", "one_way", 0, 49500000, 20e6, "inconclusive"),
                     0);
    assert_int_equal(failures_of(command, "delay", "one_way", 49.5e6, 49.5e6, 20e6, "fail"), 0);
    assert_int_equal(failures_of(command, "delay", "one_way", 49.5e6, 49.5e6, 20e6, "pass"), 1);
    assert_int_equal(failures_of(looser, "delay", "one_way", 49.5e6, 49.5e6, 60e6, "fail"), 1);
    assert_int_equal(failures_of(command, "loss", "one_way", 1, 1, 0.2, "fail"), 1);
    /* A limit that the result does not check. */
    assert_int_equal(failures_of(command, NULL, NULL, 0, 0, 0, "pass"), 1);
    assert_int_equal(failures_of(looser, NULL, NULL, 0, 0, 0, "fail"), 1);
}

TEST(a_dead_path_must_fail_a_limit_on_both_directions)
{
    const char *command = REFLECTED "--sla-direction both --max-loss 1%";

    forget();
    for (nanos_t i = 0; i < 1000; i++)
        exchange(i * MS, i < 500 ? MS : DROPPED, MS);
    assert_int_equal(failures_of(command, "loss", "one_way", 0, 50, 1, "inconclusive"), 1);
    assert_int_equal(failures_of(command, NULL, NULL, 0, 0, 0, "fail"), 0);
}

TEST(a_copy_is_excused_only_while_none_has_been_seen)
{
    const char *command = REFLECTED "--sla-direction reverse --max-loss 0%";

    forget();
    for (nanos_t i = 0; i < 10; i++)
        exchange(i * MS, MS, MS);
    arrive(0, 9, 11 * MS);
    reply(9, 11 * MS, 0, DROPPED);
    assert_int_equal(failures_of(command, "loss", "reverse", 0, 0, 0, "pass"), 0);
    arrive(0, 9, 12 * MS);
    reply(9, 12 * MS, 0, MS);
    assert_int_equal(failures_of(command, "loss", "reverse", 0, 0, 0, "pass"), 1);
}

/* So many of 20,000 tries hit. */
static bool holds_with(enum tally_group group, unsigned hits)
{
    setup_of("run --port sim");
    tally_open();
    for (unsigned i = 0; i < 20000; i++)
        tally_add(group, "made up", i < hits ? "a hit" : NULL);
    return tally_holds();
}

TEST(shares_are_held_to_their_levels)
{
    assert_true(holds_with(TALLY_LEVEL, 1000));
    assert_false(holds_with(TALLY_LEVEL, 1200));
    assert_true(holds_with(TALLY_DECISIVE, 200));
    assert_false(holds_with(TALLY_DECISIVE, 201));
    assert_false(holds_with(TALLY_FAILURE, 1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(statistics_follow_rfc_2330),
        cmocka_unit_test(each_direction_has_its_own_packets_and_tmax),
        cmocka_unit_test(an_outage_takes_ten_severe_seconds_and_lasts_until_ten_others),
        cmocka_unit_test(a_queue_delivers_no_more_than_it_drains),
        cmocka_unit_test(a_path_has_the_figures_of_its_options),
        cmocka_unit_test(a_range_or_an_outcome_that_is_wrong_is_found),
        cmocka_unit_test(a_dead_path_must_fail_a_limit_on_both_directions),
        cmocka_unit_test(a_copy_is_excused_only_while_none_has_been_seen),
        cmocka_unit_test(shares_are_held_to_their_levels),
    };

    tally_open();
    return cmocka_run_group_tests(tests, NULL, NULL);
}

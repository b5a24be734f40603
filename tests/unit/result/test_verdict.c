/* Verdicts on results that a run cannot be made to give at will. */
#include "result/verdict/judge.h"
#include "unit.h"

#define T0 (1000 * SECOND)
#define LOST (-1)

/* A one-way stream of 1000 packets a second. delay gives each one's, or LOST. */
static struct trial_result *trial_of(unsigned packets, nanos_t (*delay)(unsigned seq))
{
    struct trial_result *result = trial_result_create(json_object());
    struct stream_result *stream = stream_result_create(json_object());
    struct error err;

    assert_int_equal(trial_result_add(result, stream, &err), 0);
    result->complete = true;
    stream->config = (struct meter_config){.tmax = SECOND, .t0 = T0, .interval = SECOND};
    stream->meter = meter_create(&stream->config);
    for (unsigned seq = 0; seq < packets; seq++) {
        nanos_t sent = T0 + seq * MILLISECOND;

        meter_sent(stream->meter, &(struct sent_event){seq, sent, 1, false});
        if (delay(seq) != LOST)
            meter_arrived(stream->meter,
                          &(struct arrival_event){seq, sent + delay(seq), sent, .count = 1});
    }
    assert_int_equal(meter_finish(stream->meter, T0 + 1000 * SECOND, &err), 0);
    return result;
}

/* Consumes result. cause is CAUSE_NONE for a fail. */
static void assert_judged(struct trial_result *result, enum cause cause)
{
    judge_trial(result);
    assert_int_equal(result->verdict.outcome, cause ? OUTCOME_INCONCLUSIVE : OUTCOME_FAIL);
    assert_true(!cause || verdict_has_cause(&result->verdict, cause));
    trial_result_free(result);
}

static unsigned outage_seconds, lost_in_tenth;

static nanos_t in_outage(unsigned seq)
{
    unsigned second = seq / 1000;
    bool down = second >= 20 && second < 20 + outage_seconds;

    return down && (second != 29 || seq % 1000 < lost_in_tenth) ? LOST : MICROSECOND;
}

/* Of 100 seconds, some from the 20th on lose all their packets, but the tenth loses `tenth`. */
static struct trial_result *outage(unsigned seconds, unsigned tenth, uint64_t dropped)
{
    outage_seconds = seconds;
    lost_in_tenth = tenth;

    struct trial_result *result = trial_of(100000, in_outage);
    result->streams[0]->sla.min_availability = 0.95;
    result->faults.rx_dropped = dropped;
    return result;
}

TEST(a_few_drops_can_make_a_whole_outage)
{
    assert_judged(outage(10, 510, COUNT_UNKNOWN), CAUSE_NONE);
    assert_judged(outage(10, 510, 9), CAUSE_NONE);
    assert_judged(outage(10, 510, 10), CAUSE_TESTER_DROPS);
    assert_judged(outage(10, 1000, 1000), CAUSE_TESTER_DROPS);
    assert_judged(outage(40, 510, 100), CAUSE_NONE);
}

static nanos_t every_tenth_lost(unsigned seq)
{
    return seq % 10 ? MICROSECOND : LOST;
}

static struct trial_result *lossy(void)
{
    struct trial_result *result = trial_of(1000, every_tenth_lost);

    result->streams[0]->sla.max_loss = 0.01;
    return result;
}

TEST(losses_that_the_tester_cannot_count_fail_nothing)
{
    struct trial_result *result;

    assert_judged(lossy(), CAUSE_NONE);
    (result = lossy())->faults.sessions_ended = 1;
    assert_judged(result, CAUSE_INCOMPLETE);
    (result = outage(40, 1000, 0))->faults.sessions_ended = 1;
    assert_judged(result, CAUSE_INCOMPLETE);
    (result = lossy())->faults.clock_faults = 1;
    assert_judged(result, CAUSE_CLOCKS);
    (result = lossy())->streams[0]->calibration.limit_exceeded = true;
    assert_judged(result, CAUSE_TESTER_DROPS);
    (result = lossy())->streams[0]->rx_wait.max = 10 * MILLISECOND;
    assert_judged(result, CAUSE_NONE);
    (result = lossy())->streams[0]->rx_wait.max = SECOND;
    assert_judged(result, CAUSE_RECEIVER_STALLED);
}

/* A tenth of the packets take 1 ms, and the others 5 ms or more. */
static nanos_t mostly_slow(unsigned seq)
{
    return (seq < 100 ? 1 : seq < 999 ? 5 : 20) * MILLISECOND;
}

static struct trial_result *slow(nanos_t wait_p95)
{
    struct trial_result *result = trial_of(1000, mostly_slow);
    struct stream_result *stream = result->streams[0];

    stream->sla.max_delay = 3 * MILLISECOND;
    strcpy(stream->sla.delay_statistic, "max");
    stream->rx_wait.p95 = wait_p95;
    stream->rx_wait.max = 20 * MILLISECOND;
    return result;
}

TEST(one_stall_does_not_excuse_the_packets_that_it_missed)
{
    assert_judged(slow(MICROSECOND), CAUSE_NONE);
    assert_judged(slow(4 * MILLISECOND), CAUSE_RECEIVER_STALLED);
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

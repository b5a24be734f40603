/* Seeded records through a ring and the batched code, against the same records one at a time. The
 * tests of lib/metrics hold the latter to the oracle. */
#include <stdlib.h>

#include "../metrics/oracle.h"
#include "../unit.h"
#include "base/vector.h"
#include "engine/stats/stats.h"
#include "packet/twamp/twamp.h"

#define SEEDS 48
#define PACKETS 20000
#define GAP 100
/* The run crosses into a new second, and its sequence numbers wrap. */
#define START (T0 - PACKETS / 2 * GAP)
#define FIRST_SEQ (UINT32_MAX - PACKETS / 3)
#define TAI_LESS_UTC (37 * SECOND)
/* So small that many records lie across its end. */
#define RING_UNITS 2048

static struct {
    struct random random;
    bool reflected;
    bool ptp;
    unsigned rarity; /* one packet in this many has each fault */
    nanos_t sent[PACKETS];
    uint32_t replies;
    union record_unit units[8 * PACKETS];
    size_t count;
} script;

static unsigned below(unsigned bound)
{
    return (unsigned)random_below(&script.random, bound);
}

static bool rarely(void)
{
    return below(script.rarity) == 0;
}

static union record_unit *add(struct record_head head)
{
    union record_unit *units = &script.units[script.count];

    script.count += record_units(head.kind);
    units->head = head;
    return units;
}

static uint64_t far_stamp(nanos_t time)
{
    nanos_t tai = time + TAI_LESS_UTC;

    if (rarely())
        return 0;
    return script.ptp ? (uint64_t)(tai / SECOND) << 32 | (uint64_t)(tai % SECOND)
                      : ntp_from_nanos(time);
}

static void add_arrival(size_t index, uint8_t count, nanos_t longer)
{
    nanos_t sent = script.sent[index];
    nanos_t delay = 50 * MICROSECOND + below(20000) + (rarely() ? below(30 * MILLISECOND) : 0);
    union record_unit *units = add((struct record_head){
        .kind = script.reflected ? RECORD_REPLY : RECORD_ARRIVAL,
        .untimed = rarely(),
        .has_sender_ttl = script.reflected,
        .count = script.reflected ? (uint8_t)(60 - (rarely() ? below(50) : 0)) : count,
        .seq = (uint32_t)(FIRST_SEQ + index + (rarely() ? below(UINT32_MAX) : 0)),
        .time = sent + delay + longer,
    });

    units[1] = (union record_unit){
        .detail = {.claimed = ntp_from_nanos(sent + (rarely() ? (nanos_t)below(7) - 3 : 0) +
                                             (rarely() ? ((nanos_t)below(3) - 1) * 3 * SECOND : 0)),
                   .reflector_seq = script.replies++,
                   .estimate = (script.ptp ? ESTIMATE_PTP : 0) | (1 + (rarely() ? below(200) : 0)),
                   .ttl = (uint8_t)(64 + (rarely() ? below(100) : 0)),
                   .tos = (uint8_t)(rarely() ? below(256) : 0)}};
    if (!script.reflected)
        return;
    units[2].reflector.received = far_stamp(sent + 9000 - (rarely() ? 2 * GAP : 0));
    units[2].reflector.sent =
        far_stamp(sent + 9000 + (rarely() ? (nanos_t)below(90000) - 9000 : 70));
}

static size_t add_sent(size_t index)
{
    uint8_t count = rarely() && index + 4 <= PACKETS ? 4 : 1;

    for (size_t i = 0; i < count; i++)
        script.sent[index + i] = script.sent[index];
    add((struct record_head){.kind = RECORD_SENT,
                             .untimed = rarely(),
                             .count = count,
                             .seq = (uint32_t)(FIRST_SEQ + index),
                             .time = script.sent[index]});
    return count;
}

static void write_script(uint64_t seed)
{
    /* With no lag, some arrivals are recorded before their sending. */
    size_t lag = seed % 5 ? 700 : 0;

    script.random = random_seeded(seed, 0);
    script.reflected = seed & 1;
    script.ptp = seed & 2;
    script.rarity = (unsigned[]){40, 700, 1000000}[seed % 3];
    script.count = script.replies = 0;
    for (size_t i = 0; i < PACKETS; i++)
        script.sent[i] = START + (nanos_t)i * GAP + (rarely() ? below(1 << below(20)) : below(GAP));
    for (size_t sent = 0, arrived = 0; arrived < PACKETS;) {
        for (unsigned burst = below(40); burst > 0 && sent < PACKETS; burst--)
            sent += add_sent(sent);
        for (size_t end = sent < PACKETS ? sent + (rarely() ? 9 : 0) : PACKETS + lag;
             arrived < PACKETS && arrived + lag < end; arrived++) {
            uint8_t count = arrived + 1 < sent && script.sent[arrived + 1] == script.sent[arrived];

            script.replies += rarely();
            if (rarely())
                add_arrival(arrived + below(3) * (arrived + 2 < sent), 1,
                            below(2) ? 25 * MILLISECOND : -2 * SECOND);
            if (!rarely())
                add_arrival(arrived, 1 + count, 0);
            if (rarely() && arrived > 50)
                add_arrival(arrived - below(50), 1, 0);
            arrived += script.reflected ? 0 : count;
        }
    }
}

static struct flow_stats *new_flow_stats(uint64_t seed)
{
    static const _Atomic uint64_t handed = PACKETS;
    struct schedule schedule = seed & 4 ? schedule_poisson(START, 1e9 / GAP, NANOS_UNDEFINED, 1)
                                        : schedule_periodic(START, 1e9 / GAP, 0, 1);
    struct stream_settings stream = {.tmax = 20 * MILLISECOND, .first_seq = FIRST_SEQ};
    struct flow_stats *flow_stats = flow_stats_create(&stream, START, &schedule);
    nanos_t bias = seed & 8 ? 55 * MICROSECOND : 0;

    assert_non_null(flow_stats);
    flow_stats->handed = &handed;
    flow_stats->tai_less_utc = TAI_LESS_UTC;
    flow_stats->meter = meter_create(&(struct meter_config){
        .kind = script.reflected ? METER_REFLECTED : METER_ONE_WAY,
        .stateful = true,
        .tmax = stream.tmax,
        .t0 = START,
        .interval = 700 * MICROSECOND,
        .stamp_slack = 2,
        .systematic_error = {bias, bias, bias},
        .wanted = {.percentiles = {1, 50, 99.9}, .percentile_count = 3},
    });
    assert_non_null(flow_stats->meter);
    return flow_stats;
}

static struct flow_stats *finished(struct flow_stats *flow_stats)
{
    struct error err;

    flow_stats_advance(flow_stats, START);
    assert_int_equal(flow_stats->waiting_count, 0);
    assert_accepted(meter_finish(flow_stats->meter, START + SECOND, &err), &err);
    return flow_stats;
}

static struct flow_stats *play_singly(struct flow_stats *flow_stats)
{
    for (size_t at = 0; at < script.count; at += record_units(script.units[at].head.kind))
        flow_stats_record(flow_stats, &script.units[at]);
    return finished(flow_stats);
}

static struct flow_stats *play_through_ring(struct flow_stats *flow_stats)
{
    static struct stats stats = {.ring_count = 1, .lock = PTHREAD_MUTEX_INITIALIZER};
    static struct flow flow;
    struct trial trial = {.flows = {&flow}, .flow_count = 1, .shards = 1};
    size_t size = (size_t)rte_ring_get_memsize_elem(sizeof(union record_unit), RING_UNITS);
    struct rte_ring *ring = stats.rings[0] = aligned_alloc(RTE_CACHE_LINE_SIZE, size);

    flow.flow_stats = flow_stats;
    rte_ring_init(ring, "test", RING_UNITS, RING_F_SP_ENQ | RING_F_SC_DEQ);
    stats_begin(&stats, &trial);
    for (size_t at = 0; at < script.count || !rte_ring_empty(ring); stats_poll(&stats))
        while (at < script.count && below(2000) > 0 &&
               rte_ring_free_count(ring) >= RECORD_MAX_UNITS)
            at += rte_ring_sp_enqueue_bulk_elem(ring, &script.units[at], sizeof(union record_unit),
                                                record_units(script.units[at].head.kind), NULL);
    free(ring);
    return finished(flow_stats);
}

static void assert_same_meters(const struct meter *a, const struct meter *b)
{
    for (enum direction direction = 0; direction < (script.reflected ? DIRECTION_COUNT : 1);
         direction++) {
        assert_same_figures(&meter_summary(a, direction)->figures,
                            &meter_summary(b, direction)->figures);
        for (size_t i = 0; i < meter_interval_count(b, direction); i++) {
            struct interval_summary first = meter_interval(a, direction, i);
            struct interval_summary second = meter_interval(b, direction, i);

            assert_same_figures(&first.figures, &second.figures);
        }
    }
    if (!script.reflected)
        return;
    assert_int_equal(meter_reflector(a).split, meter_reflector(b).split);
    assert_int_equal(meter_reflector(a).negative_residence, meter_reflector(b).negative_residence);
    assert_int_equal(meter_reflector(a).excessive_residence,
                     meter_reflector(b).excessive_residence);
}

static void assert_same_flow_stats(const struct flow_stats *a, const struct flow_stats *b)
{
    assert_same_meters(a->meter, b->meter);
    assert_int_equal(a->foreign, b->foreign);
    assert_int_equal(a->sent_untimed, b->sent_untimed);
    assert_int_equal(a->arrived_untimed, b->arrived_untimed);
    assert_memory_equal(&a->path, &b->path, sizeof(a->path));
    assert_int_equal(a->send_error.packets, PACKETS);
    assert_int_equal(a->send_error.first, b->send_error.first);
    assert_int_equal(a->send_error.last, b->send_error.last);
    assert_int_equal(a->send_error.errors, b->send_error.errors);
    assert_int_equal(a->send_error.error_sum, b->send_error.error_sum);
    assert_int_equal(a->send_error.error_max, b->send_error.error_max);
    assert_int_equal(a->send_error.poisson.blocks, b->send_error.poisson.blocks);
    assert_memory_equal(a->send_error.bins, b->send_error.bins, sizeof(a->send_error.bins));
}

TEST(batches_of_every_width_equal_single_records)
{
    enum vector_width widest = vector_width;

    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        write_script(seed);

        struct flow_stats *expected = play_singly(new_flow_stats(seed));

        assert_true(meter_progress(expected->meter).received > PACKETS / 2);
        for (enum vector_width width = VECTOR_PLAIN; width <= widest; width++) {
            vector_width = width;

            struct flow_stats *got = play_through_ring(new_flow_stats(seed));

            assert_same_flow_stats(got, expected);
            flow_stats_destroy(got);
        }
        flow_stats_destroy(expected);
    }
}

/* Around each power of two, where a float would round up, and on past what 32 bits hold. */
TEST(send_time_errors_get_the_same_bins_in_a_batch)
{
    static struct send_error singly, batched;
    struct schedule schedule = schedule_periodic(T0, 1000, 0, 1);

    send_error_init(&singly, &schedule);
    send_error_init(&batched, &schedule);
    for (unsigned power = 0; power < 40; power++) {
        struct sent_batch batch = {0};

        for (nanos_t near = -20; near < 20; near++) {
            nanos_t error = ((nanos_t)1 << power) + near;
            struct sent_event event = {.time = schedule_take(&schedule) + error, .count = 1};

            send_error_add(&singly, &event);
            sent_batch_add(&batch, &event);
        }
        send_error_add_batch(&batched, &batch);
        assert_int_equal(batched.error_max, ((nanos_t)1 << power) + 19);
    }
    assert_memory_equal(batched.bins, singly.bins, sizeof(singly.bins));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(batches_of_every_width_equal_single_records),
        cmocka_unit_test(send_time_errors_get_the_same_bins_in_a_batch),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
